"""Errors that a user can mend. The command line prints them without a traceback and exits 2."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class PemsdError(Exception):
    """The message names the file, the place and the cause."""


class SettingsError(PemsdError):
    pass


class InputError(PemsdError):
    """A recording, log, table or result cannot be read."""


class WriteError(PemsdError):
    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path}: cannot be written: {cause}")
        self.cause = cause


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence with the nearest spelling, to append to a message; empty when nothing is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.55)
    return f' Did you mean "{by_lower[nearest[0]]}"?' if nearest else ""
