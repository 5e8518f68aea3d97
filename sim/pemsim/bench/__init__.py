"""Connects to a running daemon: pseudo-terminals, its clock and its operator route."""
