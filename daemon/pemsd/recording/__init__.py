"""Raw frames and bytes with their time, in MCAP segments. docs/recording.md specifies the format."""
