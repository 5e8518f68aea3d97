"""Gives a trip to other programs: the route as GPX and GeoJSON, the raw data as logs. See docs/export.md."""
