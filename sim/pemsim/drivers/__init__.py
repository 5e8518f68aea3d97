"""Drivers who decide on the way, and a coarse model of many vehicles for them to drive. It steps once a second."""
