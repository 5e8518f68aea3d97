"""Readings to samples on a constant grid."""
