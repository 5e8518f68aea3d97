"""Gives each row its time, and its UTC where the table tells it."""

from dataclasses import dataclass

import numpy as np

from pemsd.columns import Bools, Floats
from pemsd.tables import limits
from pemsd.tables.choice import Choice
from pemsd.tables.clock import Clock, is_clock, read_clock
from pemsd.tables.names import DATE, STAMP, TIME, UTC
from pemsd.tables.numbers import Parsed
from pemsd.tables.sheet import Heading, Sheet, TableError, count, listing, quote
from pemsd.tables.unit_text import SECONDS_IN
from pemsd.tables.values import pick

_EPOCH_RANGE_S = (6e8, 3e9)  # 1989 to 2065
_LAST_SPREADSHEET_DAY = 80_000


@dataclass(frozen=True)
class Times:
    time_s: Floats  # NaN in rows without one
    utc: Floats | None
    used: set[Heading]


def holds_numbers(sheet: Sheet, choice: Choice) -> bool:
    """False for dates and clock times, whose points and commas say nothing about the decimal mark."""
    target = choice.meaning.target
    if target not in (TIME, UTC, STAMP) or sheet.plain(choice.heading) is not None:
        return target != DATE
    return not is_clock(sheet.text(choice.heading))


def read_times(
    sheet: Sheet, choices: list[Choice], parsed: dict[Choice, Parsed], order: str | None, notes: list[str]
) -> Times:
    dates = next((choice.heading for choice in choices if choice.meaning.target == DATE), None)
    clocks: dict[Choice, Clock] = {}
    faults: list[TableError] = []
    candidates = [choice for choice in choices if choice.meaning.target in (TIME, STAMP, UTC)]
    for choice in sorted(candidates, key=lambda choice: choice.meaning.target != TIME):
        try:
            clock = (
                _from_numbers(choice, parsed[choice].values)
                if choice in parsed
                else read_clock(sheet, choice.heading, dates, order)
            )
        except TableError as error:
            if choice.mapped:
                raise
            # A spoilt second clock must not stop a table that has a good one.
            faults.append(error)
            continue
        if not np.isnan(clock.elapsed_s).all():
            clocks[choice] = clock
        elif choice.mapped:
            raise _no_time(sheet, [choice])
    if not clocks:
        raise faults[0] if faults else _no_time(sheet, candidates)
    target = next(name for name in (TIME, STAMP, UTC) if any(c.meaning.target == name for c in clocks))
    main = pick(sheet, {c: clock.elapsed_s for c, clock in clocks.items() if c.meaning.target == target}, notes)
    time_s = clocks[main].elapsed_s
    if target == UTC and main in parsed:
        time_s = np.round(time_s - time_s[~np.isnan(time_s)][0], 6)
    _check(sheet, main.heading, time_s)
    _note_untimed(sheet, main.heading, np.isnan(time_s), parsed, notes)
    used = {choice.heading for choice in clocks if choice.meaning.target == target}
    utc = None
    for choice in sorted(clocks, key=lambda choice: choice.meaning.target != UTC):
        clock = clocks[choice]
        if utc is None and (clock.zoned or choice.meaning.target == UTC):
            utc = clock.epoch_s
            if utc is not None:
                used.add(choice.heading)
            elif clock.doubt:
                notes.append(f"UTC is left out: the date {clock.doubt}.")
    if dates and any(choice.heading in used and choice not in parsed for choice in clocks):
        used.add(dates)
    return Times(time_s, utc, used)


def _from_numbers(choice: Choice, values: Floats) -> Clock:
    factor = SECONDS_IN.get(choice.meaning.unit, 1.0)
    known = values[np.abs(values) < 1e18]
    if not choice.meaning.unit and choice.scale == 1 and len(known) > 1:
        # As seconds, both of these kinds would be beyond the limits.
        middle, steps = np.median(known), np.diff(known)
        if _EPOCH_RANGE_S[0] <= middle / 1000 <= _EPOCH_RANGE_S[1]:
            factor = SECONDS_IN["ms"]
        elif 0 <= middle < _LAST_SPREADSHEET_DAY and 0 < np.quantile(steps, 0.9) < limits.SHORTEST_STEP_S / 2:
            days = np.where(np.abs(values) < 1e18, values - known[0], np.nan)
            return Clock(np.round(days * SECONDS_IN["d"], 3))
    with np.errstate(all="ignore"):
        seconds = values if (factor, choice.scale) == (1, 1) else np.round(values * factor, 6)
    seconds = np.where(np.isfinite(seconds), seconds, np.nan)
    epoch = (seconds >= _EPOCH_RANGE_S[0]) & (seconds <= _EPOCH_RANGE_S[1])
    if 2 * epoch.sum() > (~np.isnan(seconds)).sum():
        return Clock(seconds, np.where(epoch, seconds, np.nan), zoned=True)
    # Other numbers under "utc" may be hhmmss, which would skip 40 s in every minute.
    return Clock(np.full(len(seconds), np.nan) if choice.meaning.target == UTC else seconds)


def _no_time(sheet: Sheet, candidates: list[Choice]) -> TableError:
    if candidates:
        heading = candidates[0].heading
        return TableError(
            f"{heading.place}: no cell holds a time; the first is {quote(sheet.cell(heading, 0))}. Write "
            "seconds or hh:mm:ss, or name another column as table.columns.time_s.",
            int(sheet.lines[0]),
        )
    return TableError(
        'there is no time column. Call it time_s, or name it under [table.columns], as in time_s = "Zeit". '
        f"The columns are {listing([heading.label for heading in sheet.headings])}.",
        sheet.header_line,
    )


def _check(sheet: Sheet, heading: Heading, time_s: Floats) -> None:
    rows = np.flatnonzero(~np.isnan(time_s))
    with np.errstate(over="ignore"):
        steps = np.diff(time_s[rows])
        span_s = time_s[rows[-1]] - time_s[rows[0]]

    def between(index: np.intp) -> str:
        before, after = (quote(sheet.cell(heading, int(row))) for row in rows[index : index + 2])
        return f"from {before} on line {sheet.lines[rows[index]]} to {after}"

    if (steps < 0).any():
        back = np.argmax(steps < 0)
        raise TableError(
            f"{heading.place}: time runs backwards, {between(back)}. Sort the rows, or split the file if it "
            "holds two tests; if a clock was set, name a column of elapsed seconds as table.columns.time_s.",
            int(sheet.lines[rows[back + 1]]),
        )
    if span_s == 0:
        raise TableError(
            f"{heading.place}: a table needs rows at two or more different times.", int(sheet.lines[rows[0]])
        )
    if span_s > limits.SPAN_S:
        raise TableError(
            f"{heading.place}: the table spans {span_s / 3600:.4g} h, more than the limit of "
            f"{limits.SPAN_S // 3600} h. Its longest step is {between(steps.argmax())}. If the times are not "
            "seconds, give table.columns.time_s a scale, such as 0.001 for milliseconds.",
            int(sheet.lines[rows[steps.argmax() + 1]]),
        )


def _note_untimed(
    sheet: Sheet, heading: Heading, untimed: Bools, parsed: dict[Choice, Parsed], notes: list[str]
) -> None:
    if not untimed.any():
        return
    # Rows of text alone, such as comments and repeated headers, lose nothing.
    lost = untimed & np.any([~np.isnan(cells.values) for cells in parsed.values()], axis=0)
    if lost.sum() > (~untimed).sum():
        raise TableError(
            f"{heading.place}: most rows have no readable time, such as "
            f"{quote(sheet.cell(heading, int(lost.argmax())))}. Give each row a time, or name another column "
            "as table.columns.time_s.",
            sheet.first_line(lost),
        )
    if lost.any():
        notes.append(
            f"{count(lost.sum(), 'row')} without a readable time had to be left out: {sheet.first(heading, lost)}."
        )
