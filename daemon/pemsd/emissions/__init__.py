"""Samples to mass rates."""
