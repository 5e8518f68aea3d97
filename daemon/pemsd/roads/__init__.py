"""Positions on roads: GPS gaps, the live estimate and trip parts. Only `maps` does I/O. docs/maps.md is the manual."""
