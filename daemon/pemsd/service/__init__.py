"""The daemon: asyncio, MQTT and the tablet, around the pipeline."""
