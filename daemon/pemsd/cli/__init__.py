"""The command line, one module for each command. Heavy libraries load only inside the command that needs them."""
