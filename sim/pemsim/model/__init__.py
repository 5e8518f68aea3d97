"""The physics: a route, a truck on it, its exhaust, and what instruments make of that."""
