"""The settings file, the rule files, and everything else that a result depends on besides the data."""
