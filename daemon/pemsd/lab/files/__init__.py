"""Reads the laboratory's files into the values that the calculations take."""
