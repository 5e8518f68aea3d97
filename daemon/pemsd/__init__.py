"""An open logger for on-road emission tests of trucks and buses."""

__version__ = "0.1.0"
RELEASE_DATE = "2026-12-21"
