"""The parts of the tablet's server."""
