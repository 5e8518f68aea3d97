"""A simulated truck, its instruments, and a player of recorded buses."""
