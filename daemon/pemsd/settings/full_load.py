"""The engine's full-load curve: speed in rpm, then torque in Nm."""

import re
from itertools import pairwise
from typing import Any

from pemsd.errors import SettingsError

_THOUSANDS = re.compile(r"[1-9][.,]\d{3}")


def parse_curve(text: str, name: str) -> list[tuple[float, float]]:
    """The first two columns of a table. Rows above the first numbers are titles."""
    points: list[tuple[float, float]] = []
    for number, line in enumerate(text.split("\n"), 1):
        separator = next((mark for mark in ";\t|," if mark in line), None)
        cells = [re.sub(r"[\s\"']", "", cell) for cell in line.split(separator)]
        cells = [cell for cell in cells if cell][:2]
        if not cells or cells[0].startswith("#"):
            continue
        if any(_THOUSANDS.fullmatch(cell) for cell in cells):
            raise SettingsError(f"{name}, line {number}: write {line.strip()!r} with no thousands separator.")
        try:
            speed_rpm, torque_nm = (float(cell.replace(",", ".")) for cell in cells)
        except ValueError:
            if points:
                raise SettingsError(f"{name}, line {number}: {line[:60]!r} is no speed and torque.") from None
        else:
            points.append((speed_rpm, torque_nm))
    return check_curve(points, name)


def check_curve(points: Any, name: str = "engine.full_load") -> list[tuple[float, float]]:
    try:
        curve = sorted({(float(speed_rpm), float(torque_nm)) for speed_rpm, torque_nm in points})
    except (TypeError, ValueError):
        raise SettingsError(
            f"{name}: give a file's name, or pairs such as [[600, 1200], [1100, 2300]]."
        ) from None
    if len(curve) < 2 or not all(0 <= n <= 10_000 and -1000 <= torque <= 10_000 for n, torque in curve):
        raise SettingsError(f"{name}: a curve needs two or more points of speed in rpm and torque in Nm.")
    for (speed_rpm, _), (next_rpm, _) in pairwise(curve):
        if speed_rpm == next_rpm:
            raise SettingsError(f"{name}: {speed_rpm:g} rpm has two torques.")
    return curve
