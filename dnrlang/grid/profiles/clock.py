"""How long each row of a profile lasts."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from dnrlang.diagnostics import Code, fault
from dnrlang.grid.formats.tables.headings import words
from dnrlang.grid.formats.tables.table import Table

_HOURS_PER_UNIT = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hora", "stunde", "heure"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1 / 3600),
}
_MOMENTS = {"t", "time", "timestamp", "datetime", "date", "zeit", "datum", "data", "fecha", "utc"}
# These number or label the rows, and say nothing of their length.
_COUNTERS = {"step", "timestep", "index", "row", "period", "interval", "year", "month", "day", "no"}
_LENGTHS = {"duration", "length"}
_FILLERS = {"of", "the", "in", "local", "ending", "beginning", "start", "stamp", "unnamed", "0"}
_DAY_FIRST = re.compile(r"([0-9]{1,2})[./-]([0-9]{1,2})[./-]([0-9]{4}|[0-9]{2})(?![0-9])[ ,T]*")
_YEAR_FIRST = re.compile(r"([0-9]{4})[./-]([0-9]{1,2})[./-]([0-9]{1,2})[ ,T]*")
_CLOCK = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]+)?))? ?([ap]m)?", re.I)


def is_time_heading(text: str) -> bool:
    found = set(words(text))
    known = {*_HOURS_PER_UNIT, *_MOMENTS, *_COUNTERS, *_LENGTHS}
    return bool(found) and found <= known | _FILLERS and found != {"0"}


def time_columns(table: Table, is_name: Callable[[str], bool]) -> list[int]:
    """Return the columns that tell the time or count the rows. `is_name` knows the network."""

    def tells_time(column: int) -> bool:
        text, cells = table.headings[column].text, list(table.cells(column))
        if any(pattern.match(cells[0]) for pattern in (_YEAR_FIRST, _DAY_FIRST, _CLOCK)):
            return True
        counts = (list(map(str, range(first, first + len(cells)))) for first in (0, 1))
        is_counter = len(cells) > 2 and cells in counts and column == table.columns.start
        return (is_time_heading(text) and not is_name(text)) or (
            is_counter and (not text or is_time_heading(text))
        )

    return list(filter(tells_time, table.columns))


def lengths_h(table: Table, columns: Sequence[int]) -> np.ndarray:
    """A row lasts until the next one, and the last as long as the one before it."""
    written, numbered = [], []
    for column in columns:
        cell, heading = table.rows[0].cell(column), set(words(table.headings[column].text))
        if any(pattern.match(cell) for pattern in (_YEAR_FIRST, _DAY_FIRST, _CLOCK)):
            written.append(column)
        elif heading & _LENGTHS:
            lengths = _figures(table, column) * (_unit_h(heading) or 1)
            return _checked(table, column, lengths, "must be above 0")
        elif _unit_h(heading) or heading & _MOMENTS:
            numbered.append(column)
    if len(table.rows) == 1 or not (written or numbered):
        return np.ones(len(table.rows))
    has_clock = any(_CLOCK.search(cell) for k in written for cell in table.cells(k))
    if numbered and not has_clock:
        column, gaps = numbered[0], _numbered_gaps_h(table, numbered)
    else:
        column, gaps = written[0], _written_gaps_h(table, written)
    gaps = _without_clock_changes(gaps.round(6))
    _checked(table, column, np.append(1, gaps), "must come after the row before it")
    return np.append(gaps, gaps[-1])


def _unit_h(heading: set[str]) -> float:
    return min((_HOURS_PER_UNIT[word] for word in heading & _HOURS_PER_UNIT.keys()), default=0.0)


def _figures(table: Table, column: int) -> np.ndarray:
    table.learn_decimal_mark([column])
    return np.array([table.number(row, column) for row in table.rows])


def _numbered_gaps_h(table: Table, columns: Sequence[int]) -> np.ndarray:
    """Hours and minutes may have a column each, and start again each day."""
    units = {_unit_h(set(words(table.headings[k].text))): k for k in reversed(columns)}
    if len(units) > 1:
        units.pop(0.0, None)
    times_h = sum(_figures(table, column) * (unit or 1) for unit, column in units.items())
    gaps = np.diff(times_h)
    if 0.0 in units and np.median(gaps) > 1:
        message = f"{table.title(columns[0])} rises by {np.median(gaps):g}, but in which unit?"
        help = "put it in the heading, as in `time (min)` or `time (h)`"
        raise fault(Code.TABLE_DOES_NOT_SAY, table.span, message, help)
    return np.where(gaps < -12, gaps + 24, gaps) if np.max(times_h) <= 24 else gaps


def _written_gaps_h(table: Table, columns: Sequence[int]) -> np.ndarray:
    """Of day first and month first, take the reading whose steps are the more even."""
    texts = [" ".join(row.cell(k) for k in columns) for row in table.rows]
    readings, worst = [], 0
    for month_first in (False, True):
        times_h = list(_times_h(texts, month_first=month_first))
        worst = max(worst, len(times_h))
        if len(times_h) == len(texts):
            readings.append(np.diff(times_h))
    if not readings:
        raise table.cell_fault(table.rows[worst], columns[0], f"is no time: `{texts[worst]}`")
    gaps = min(readings, key=lambda gaps: (float(np.abs(gaps - np.median(gaps)).sum()), gaps.sum()))
    return np.where(gaps < -12, gaps + 24, gaps) if _CLOCK.fullmatch(texts[0]) else gaps


def _times_h(texts: Sequence[str], *, month_first: bool) -> Iterator[float]:
    """Stop at the first text that is no time."""
    with suppress(ValueError):
        for text in texts:
            yield _time_h(text.strip(), month_first=month_first)


def _time_h(text: str, *, month_first: bool) -> float:
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 3600
    day_h = 0.0
    if date := _YEAR_FIRST.match(text) or _DAY_FIRST.match(text):
        year, month, day = map(int, date.groups())
        if date.re is _DAY_FIRST:
            year, month, day = (
                day + 2000 * (day < 100),
                *((year, month) if month_first else (month, year)),
            )
        day_h, text = datetime(year, month, day, tzinfo=UTC).timestamp() / 3600, text[date.end() :]
        if not text:
            return day_h
    if (clock := _CLOCK.fullmatch(text)) is None:
        raise ValueError(text)
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    return day_h + hour + int(clock[2]) / 60 + float(clock[3] or 0) / 3600


def _without_clock_changes(gaps_h: np.ndarray) -> np.ndarray:
    """Where local time goes back an hour, and where it then also jumps one, no time is lost."""
    usual_h = np.median(gaps_h)
    back, forward = (np.isclose(gaps_h, usual_h + change) for change in (-1, 1))
    years = 1 + gaps_h.sum() // 8760
    if 0 < usual_h <= 1 and len(gaps_h) > 24 and 0 < back.sum() <= years:
        return np.where(back | (forward & (forward.sum() <= years)), usual_h, gaps_h)
    return gaps_h


def _checked(table: Table, column: int, hours: np.ndarray, rule: str) -> np.ndarray:
    if (hours <= 0).any():
        help = "rows go forward in time; a column of their lengths is headed `duration (h)`"
        raise table.cell_fault(table.rows[int((hours <= 0).argmax())], column, rule, help)
    return hours
