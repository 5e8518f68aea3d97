"""The bytes that each device puts on its wire."""
