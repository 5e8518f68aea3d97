"""Devices: opening, reading, writing and reopening them. Nothing here interprets a byte."""
