"""Bytes to readings. Nothing here does I/O or reads a clock, and no output depends on the block size."""
