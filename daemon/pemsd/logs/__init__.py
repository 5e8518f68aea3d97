"""Other people's CAN and NMEA logs, read as if we had recorded them."""

from pemsd.logs.capture import open_logs

__all__ = ["open_logs"]
