"""Durability, regeneration and test-bed calculations. docs/lab.md is the manual; the daemon imports none of this."""
