"""Turns the chosen columns into plausible values in the channels' units, and notes what it drops."""

import numpy as np

from pemsd import channels
from pemsd.columns import Bools, Columns, Floats
from pemsd.tables import names, numbers, words
from pemsd.tables.choice import Choice
from pemsd.tables.numbers import Parsed
from pemsd.tables.plain import PlainSheet
from pemsd.tables.sheet import Sheet, TableError, count, quote
from pemsd.tables.unit_text import symbol

_ANGLES = ("latitude_deg", "longitude_deg")
_STATES = (*channels.FLAGS, names.ACTIVE, "regeneration", "malfunction_lamp")
_ROUNDING = 1e-3  # of the largest value: what one quantity in two units may differ by


def parse(sheet: Sheet, choices: list[Choice], decimal: str | None) -> dict[Choice, Parsed]:
    """The cells as numbers, in the file's units."""
    if isinstance(sheet, PlainSheet) and _is_settled(sheet, choices, decimal):
        readable = np.zeros(len(sheet.lines), bool)
        parsed = {choice: Parsed(sheet.numbers[choice.heading], readable) for choice in choices}
    else:
        texts = {choice: _tidy(sheet.text(choice.heading), choice.meaning) for choice in choices}
        marks = numbers.decimal_marks(sheet, {choice.heading: text for choice, text in texts.items()}, decimal)
        parsed = {choice: numbers.to_numbers(text, marks[choice.heading]) for choice, text in texts.items()}
    for choice, cells in parsed.items():
        if (choice.scale, choice.offset) != (1, 0):
            with np.errstate(all="ignore"):
                parsed[choice] = Parsed(cells.values * choice.scale + choice.offset, cells.unreadable)
    return parsed


def _is_settled(sheet: PlainSheet, choices: list[Choice], decimal: str | None) -> bool:
    """Whether these columns are all plain numbers, and were read with a decimal mark that is beyond doubt."""
    if any(choice.heading not in sheet.numbers for choice in choices):
        return False
    if decimal:
        return decimal == sheet.decimal
    samples = (sheet.sample(choice.heading) for choice in choices)
    return sheet.separator == "," or any(numbers.proves(text, sheet.decimal) for text in samples)


def _tidy(text: str, meaning: names.Meaning) -> str:
    if meaning.target in _ANGLES:
        return "\n" * text.count("\n") if words.lost_degrees(text) else words.tidy_angles(text, meaning.target)
    if meaning.target in _STATES:
        return words.tidy_states(text, meaning.target)
    return numbers.tidy(text, meaning.unit or ("s" if meaning.target in names.CLOCKS else ""))


def read_channels(sheet: Sheet, parsed: dict[Choice, Parsed], kept: Bools, notes: list[str]) -> Columns:
    """The kept rows of each channel and flag."""
    by_target: dict[str, dict[Choice, Floats]] = {}
    all_kept = kept.all()
    for choice, cells in parsed.items():
        target = choice.meaning.target
        if target not in names.CLOCKS:
            _note_unreadable(sheet, choice, cells, kept, notes)
            values = _screen(sheet, choice, cells.values if all_kept else np.where(kept, cells.values, np.nan), notes)
            by_target.setdefault("zero_check" if target == names.ACTIVE else target, {})[choice] = values
    which = slice(None) if all_kept else kept
    return {target: options[pick(sheet, options, notes)][which] for target, options in by_target.items()}


def _note_unreadable(sheet: Sheet, choice: Choice, cells: Parsed, kept: Bools, notes: list[str]) -> None:
    heading, target = choice.heading, choice.meaning.target
    if target in _ANGLES and sheet.plain(heading) is None and words.lost_degrees(sheet.text(heading)):
        filled = kept & np.array([":" in cell for cell in sheet.text(heading).split("\n")])
        notes.append(
            f"{heading.label} has lost its degrees, as when a spreadsheet takes deg:min:s for a time "
            f"({sheet.first(heading, filled)}); the whole column counts as missing."
        )
    bad = cells.unreadable & kept
    if not bad.any():
        return
    # Without its flags a table would still evaluate, but to other figures.
    if (choice.mapped or target in channels.FLAGS) and bad.sum() > (kept & ~np.isnan(cells.values)).sum():
        wanted = {"zone": "0, 1, 2, urban, rural or motorway"}.get(target) or (
            "0, 1, true, false, yes or no" if target in _STATES else "numbers; check table.columns and table.decimal"
        )
        raise TableError(
            f"{heading.place}: most cells cannot be read, such as "
            f"{quote(sheet.cell(heading, int(bad.argmax())))}. {target} needs {wanted}.",
            sheet.first_line(bad),
        )
    notes.append(
        f"{heading.label} has {count(bad.sum(), 'unreadable cell')}, counted as missing: {sheet.first(heading, bad)}."
    )


def _screen(sheet: Sheet, choice: Choice, raw: Floats, notes: list[str]) -> Floats:
    target, spelling = choice.meaning.target, choice.meaning.spelling
    if spelling:
        channel = spelling.channel
        values = spelling.convert(raw)
        if not ((values < channel.low) | (values > channel.high)).any():
            return values
        values = channel.screen(values)
        allowed = f"{channel.low:g} to {channel.high:g} {symbol(channel.unit)}".strip()
    elif target == "zone":
        values, allowed = np.where(np.isin(raw, (0, 1, 2)), raw, np.nan), "0, 1 and 2"
    else:
        # Instruments use small codes for kinds of "yes", and Visual Basic writes true as -1.
        state = raw != (1 if target == names.ACTIVE else 0)
        values, allowed = np.where((raw >= -1) & (raw <= 255), state, np.nan), "-1 to 255"
    bad = np.isnan(values) & ~np.isnan(raw)
    if bad.any():
        notes.append(
            f"{choice.heading.label} has {count(bad.sum(), 'implausible value')} outside {allowed}, "
            f"counted as missing: {sheet.first(choice.heading, bad)}."
            + (" No value is left; check its unit." if np.isnan(values).all() else "")
        )
    return values


def pick(sheet: Sheet, options: dict[Choice, Floats], notes: list[str]) -> Choice:
    """One of the columns that give the same channel. Equals in rank must agree."""
    filled = [choice for choice, values in options.items() if not np.isnan(values).all()]
    best, *others = sorted(filled or list(options)[:1], key=lambda choice: choice.meaning.rank)
    target = best.meaning.target
    for other in (other for other in others if other.meaning.rank == best.meaning.rank):
        mine, theirs = options[best], options[other]
        slack = 0 if other.meaning.unit == best.meaning.unit else _ROUNDING * np.nanmax(np.abs(mine))
        differs = ~np.isclose(mine, theirs, rtol=0, atol=slack, equal_nan=True)
        if differs.any():
            row = int(differs.argmax())
            channel = channels.CHANNELS.get(target)
            key = f"{channel.quantity}_{best.meaning.unit}".rstrip("_") if channel else target
            raise TableError(
                f"{best.heading.place} and {other.heading.place} both give {target}, and they differ: "
                f"{quote(sheet.cell(best.heading, row))} and {quote(sheet.cell(other.heading, row))}. "
                f"Choose one by its number under [table.columns], such as {key} = {best.heading.number}.",
                sheet.first_line(differs),
            )
    if others:
        passed = " and ".join(other.heading.place for other in others)
        notes.append(f"{target} is taken from {best.heading.place}, rather than {passed}.")
    return best
