"""From a command's files and options to its worksheet: the figures, their working, checks and plots."""
