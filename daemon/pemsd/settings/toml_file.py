"""Parses TOML as people type and save it."""

import re
import tomllib
from pathlib import Path

from pemsd.columns import Json
from pemsd.errors import SettingsError
from pemsd.text import read_text

LIMIT_MIB = 1
_TYPOGRAPHIC = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\u00a0": " ", "−": "-"})
_HINTS = (
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"=\s*-?[\d.]+[ ']\d", "Write numbers with no thousands separator."),
    (r"=\s*-?[\d.]+\s*[A-Za-z%°]", "Write the number alone: its unit is in the key."),
    (r'=\s*"[^"]*\\', "Write a backslash twice, or use single quotes."),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "Write true or false."),
    (r"=\s*[A-Za-z/]", "Put text in double quotes."),
    (r"^\s*[\w.]+\s*:", "Write key = value."),
    (r"^\s*(;|//)", "A comment starts with #."),
)


def read_toml(path: Path) -> Json:
    lines = read_text(path, LIMIT_MIB).split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"\(at line (\d+)", str(error))
            index = int(place[1]) - 1 if place else len(lines) - 1
            # Only a line that does not parse is straightened, so quoted text keeps its marks.
            plain = lines[index].translate(_TYPOGRAPHIC)
            if plain == lines[index]:
                raise SettingsError(_explain(path, index, plain, error)) from None
            lines[index] = plain
        except RecursionError:
            raise SettingsError(f"{path}: brackets are nested too deeply.") from None


def _explain(path: Path, index: int, line: str, error: Exception) -> str:
    cause = str(error).split(" (at ")[0]
    if cause.startswith("Cannot"):
        hint = "A key or section is given twice."
    else:
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    shown = "" if re.search("password|token", line, re.I) else f"\n    {line.strip()[:120]!r}"
    return f"{path}, line {index + 1}: {cause}. {hint}".rstrip() + shown
