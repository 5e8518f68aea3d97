"""The conditions of a valid test. Each gives a value, a limit, a clause and a sentence."""
