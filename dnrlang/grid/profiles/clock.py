"""How long each row of a profile lasts."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date
from itertools import product
from typing import NamedTuple

import numpy as np

from dnrlang.diagnostics import Code, fault, listing
from dnrlang.grid.formats.tables.figures import is_figure
from dnrlang.grid.formats.tables.headings import words
from dnrlang.grid.formats.tables.table import Table
from dnrlang.grid.profiles.stamps import is_day_or_month_first, is_stamp, stamps_in

_HOURS_PER_UNIT = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "he", "hora", "stunde", "heure"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1 / 3600),
    "小时": 1.0,
    "days": 24.0,
}
_MOMENTS = {"t", "time", "timestamp", "datetime", "date", "zeit", "datum", "data", "fecha", "utc"}
_MOMENTS |= {"时间", "时刻", "日期"}
# These tell the time only where no finer column does.
_CALENDAR_H = {"day": 24.0, "week": 168.0, "month": 730.0}
# These number or label the rows, and say nothing of their length.
_COUNTERS = {"step", "timestep", "index", "row", "period", "interval", "slot", "year", "no", "时段"}
_LENGTHS = {"duration", "length"}
_FILLERS = {"of", "the", "in", "local", "ending", "beginning", "start", "stamp", "unnamed", "0"}
_FILLERS |= {"per"}
_WHOLE_PERIODS_H = (24, 168, 8760, 8784)
# Spreadsheets count days from 1900, and Unix seconds from 1970.
_SERIAL_DAYS, _UNIX_SECONDS = (30_000, 70_000), (5e8, 4e9)
_SUNDAY, _MONTHS_OF_CLOCK_CHANGES = 6, (3, 4, 9, 10)


class _Times(NamedTuple):
    column: int
    gaps_h: np.ndarray
    last_h: float = 0.0  # the last row's length, where the table tells it
    days: Sequence[int] = ()


def is_time_heading(text: str) -> bool:
    found = set(words(text))
    known = {*_HOURS_PER_UNIT, *_MOMENTS, *_CALENDAR_H, *_COUNTERS, *_LENGTHS}
    return bool(found) and found <= known | _FILLERS and found != {"0"}


def time_columns(table: Table, is_name: Callable[[str], bool]) -> list[int]:
    """Return the columns that tell the time or count the rows. `is_name` knows the network."""

    def tells_time(column: int) -> bool:
        text, cells = table.headings[column].text, list(table.cells(column))
        if not is_figure(cells[0]) and is_stamp(cells[0]):
            return True
        counts = (list(map(str, range(first, first + len(cells)))) for first in (0, 1))
        is_counter = len(cells) > 2 and cells in counts and column == table.columns.start
        return (is_time_heading(text) and not is_name(text)) or (
            is_counter and (not text or is_time_heading(text))
        )

    return list(filter(tells_time, table.columns))


class Clock:
    """A row lasts until the next one. `remarks` say where more than that was read into it."""

    def __init__(self, table: Table, columns: Sequence[int]) -> None:
        self._table = table
        self._columns = columns
        self.remarks: list[str] = []

    def lengths_h(self) -> np.ndarray:
        table, written, numbered = self._table, [], []
        for column in self._columns:
            cell, heading = table.rows[0].cell(column), self._words(column)
            if heading & _LENGTHS or self._holds_lengths(column):
                lengths = self._figures(column) * (_unit_h(heading) or 1)
                return self._checked(column, lengths, "must be above 0")
            if is_stamp(cell):
                written.append(column)
            elif _unit_h(heading) or (heading & _MOMENTS and not heading & _COUNTERS):
                numbered.append(column)
        if len(table.rows) == 1 or (times := self._times(written, numbered)) is None:
            self.remarks += ["no column tells the time, so each is an hour"] * (len(table.rows) > 1)
            return np.ones(len(table.rows))
        gaps = times.gaps_h.round(6)
        if is_backwards := len(gaps) > 2 and np.median(gaps) < 0:
            gaps = -gaps
        gaps = self._without_clock_changes(gaps, times.days)
        self._checked(times.column, np.append(1, gaps), "must come after the row before it")
        gaps = self._without_holes(gaps)
        if is_backwards:
            return np.append(gaps[0], gaps)
        return np.append(gaps, round(times.last_h, 6) or gaps[-1])

    def _words(self, column: int) -> set[str]:
        return set(words(self._table.headings[column].text))

    def _figures(self, column: int) -> np.ndarray:
        self._table.learn_decimal_mark([column])
        return np.array([self._table.number(row, column) for row in self._table.rows])

    def _holds_lengths(self, column: int) -> bool:
        """Beside a few load levels, `Hours` says how long each lasts, not when it begins."""
        table, heading = self._table, self._words(column)
        if _unit_h(heading) != 1 or len(self._columns) > 1 or not 1 < len(table.rows) <= 100:
            return False
        if not all(map(is_figure, table.cells(column))):
            return False
        hours = self._figures(column)
        gaps = np.diff(hours)
        is_even = gaps[0] > 0 and np.allclose(gaps, gaps[0]) and len(gaps) > 1
        is_plural, is_whole = bool(heading & {"hours", "hrs"}), hours.sum() in _WHOLE_PERIODS_H
        if hours.min() <= 0 or ((gaps > 0).all() and hours[0] <= 1):
            return False
        if is_even and not (is_plural and is_whole):
            return False
        if (
            is_whole
            or (is_plural and (gaps <= 0).mean() > 0.2 and hours.max() > 24)
            or not gaps.any()
        ):
            self.remarks.append(f"{table.title(column)} is how long each lasts")
            return True
        if hours.min() > 24 and np.median(gaps) > 1:
            message = f"is {table.title(column)} how long each row lasts, or when it begins?"
            help = "head it `duration (h)`, or count the time from 0"
            raise fault(Code.TABLE_DOES_NOT_SAY, table.span, message, help)
        return False

    def _times(self, written: Sequence[int], numbered: Sequence[int]) -> _Times | None:
        days: list[int] = []
        if written:
            days, starts_h, ends_h = self._stamps(written)
            if not np.isnan(starts_h).all():
                return _by_the_clock(written[0], days, np.nan_to_num(starts_h), ends_h)
        if numbered:
            return self._numbered(numbered)._replace(days=days)
        if days:
            return _Times(written[0], _shared_out(days, 24))
        for word, unit_h in _CALENDAR_H.items():
            for column in (k for k in self._columns if word in self._words(k)):
                if all(map(is_figure, self._table.cells(column))):
                    counts = self._figures(column).tolist()
                    changes = np.cumsum(np.diff(counts, prepend=counts[0]) != 0).tolist()
                    return _Times(column, _shared_out(changes, unit_h))
        return None

    def _numbered(self, columns: Sequence[int]) -> _Times:
        """Hours and minutes may have a column each, and start again each day."""
        units = {_unit_h(self._words(k)): k for k in reversed(columns)}
        if len(units) > 1:
            units.pop(0.0, None)
        times_h = np.sum([self._hours(column, unit) for unit, column in units.items()], axis=0)
        if times_h.max() > 25:
            return _Times(columns[0], np.diff(times_h))
        return _by_the_clock(columns[0], [], times_h, np.full(len(times_h), np.nan))

    def _hours(self, column: int, unit_h: float) -> np.ndarray:
        times = self._figures(column)
        step, low, high = np.median(np.diff(times)), times.min(), times.max()
        is_of_day = low <= 100 and 2300 <= high <= 2400 and (times % 100 < 60).all()
        if unit_h in (0, 1) and is_of_day:  # 2330 for 23:30
            return np.asarray(times // 100 + times % 100 / 60)
        if unit_h:
            return np.asarray(times * unit_h)
        if _SERIAL_DAYS[0] < low <= high < _SERIAL_DAYS[1]:
            return np.asarray(np.round((times - low) * 1440) / 60)
        if _UNIX_SECONDS[0] < low <= high < _UNIX_SECONDS[1]:
            return np.asarray((times - low) / 3600)
        if step > 1 or (high <= 1 and len(times) > 5):  # perhaps parts of a day
            message = f"{self._table.title(column)} rises by {step:g}, but in which unit?"
            help = "put it in the heading, as in `time (min)`, `time (h)` or `time (days)`"
            raise fault(Code.TABLE_DOES_NOT_SAY, self._table.span, message, help)
        return times

    def _stamps(self, columns: Sequence[int]) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Return each row's day, if any, and its first and second time of day.

        Of day first and month first, take the reading whose steps are the more even.
        """
        table, worst = self._table, (0, columns[0])
        readings: list[tuple[list[int], np.ndarray, np.ndarray]] = []
        has_two_orders = any(is_day_or_month_first(table.rows[0].cell(k)) for k in columns)
        # A date with no year is in a leap year only if it must be.
        for year, month_first in product((2023, 2024), (False, True)[: 1 + has_two_orders]):
            if (year, month_first) == (2024, False) and readings:
                break
            days: list[int] = []
            clocks = []
            for place, row in enumerate(table.rows):
                cells = {k: row.cell(k) for k in columns}
                found = {
                    k: stamps_in(cell, month_first=month_first, year=year)
                    for k, cell in cells.items()
                }
                has_any = any(found.values())
                if bad := [k for k in columns if not found[k] and (cells[k] or not has_any)]:
                    worst = max(worst, (place, bad[0]))
                    break
                stamps = [stamp for each in found.values() for stamp in each]
                # A date may stand only in the first row of its day.
                days += [x.day for x in stamps if x.day is not None][:1] or days[-1:]
                times_h = [x.clock_h for x in stamps if x.clock_h is not None]
                clocks.append([*times_h, np.nan, np.nan][:2])
            else:
                starts_h, ends_h = np.array(clocks).T
                readings.append((days * (len(days) == len(clocks)), starts_h, ends_h))
        if not readings:
            row, column = table.rows[worst[0]], worst[1]
            raise table.cell_fault(row, column, f"is no time: `{row.cell(column)}`")
        return min(readings, key=lambda reading: _unevenness(reading[0]))

    def _without_clock_changes(self, gaps_h: np.ndarray, days: Sequence[int]) -> np.ndarray:
        """Where local time goes back or forward an hour, no time is lost or won."""
        usual_h = np.median(gaps_h)
        back, forward = (np.isclose(gaps_h, usual_h + change) for change in (-1, 1))
        years = 1 + gaps_h.sum() // 8760
        if not (0 < usual_h <= 1 and len(gaps_h) > 20 and back.sum() <= years):
            return gaps_h
        if not back.any() or forward.sum() > years:
            for place in np.flatnonzero(forward).tolist():
                forward[place] = any(map(_may_change_clocks, days[place : place + 2]))
        if (changes := back | forward).any():
            self.remarks.append(f"the clocks change after row {self._lines(changes)}")
        return np.where(changes, usual_h, gaps_h)

    def _without_holes(self, gaps_h: np.ndarray) -> np.ndarray:
        """An hour's load must not stand for the months between two typical days."""
        usual_h = np.median(gaps_h)
        is_long = gaps_h > 1.5 * usual_h
        if usual_h >= 24 or len(gaps_h) < 12 or is_long.mean() > 0.25:
            return gaps_h
        if (holes := gaps_h >= 24).any():
            missing_h = (gaps_h[holes] - usual_h).sum()
            self.remarks.append(
                f"{missing_h:,.6g} h with no rows, after row {self._lines(holes)}, do not count"
            )
        if (held := is_long & ~holes).any():
            self.remarks.append(f"row {self._lines(held)} lasts longer, until the next")
        return np.where(holes, usual_h, gaps_h)

    def _lines(self, chosen: np.ndarray) -> str:
        return listing((self._table.rows[place].line for place in np.flatnonzero(chosen)), 4)

    def _checked(self, column: int, hours: np.ndarray, rule: str) -> np.ndarray:
        if (hours <= 0).any():
            help = "rows go forward in time; a column of their lengths is headed `duration (h)`"
            row = self._table.rows[int((hours <= 0).argmax())]
            raise self._table.cell_fault(row, column, rule, help)
        return hours


def _unit_h(heading: set[str]) -> float:
    return min((_HOURS_PER_UNIT[word] for word in heading & _HOURS_PER_UNIT.keys()), default=0.0)


def _by_the_clock(column: int, days: list[int], starts_h: np.ndarray, ends_h: np.ndarray) -> _Times:
    gaps = np.diff(starts_h)
    if days:
        gaps += 24 * np.diff(days)
        # The midnight that ends a day may be written as 00:00 of that same day.
        is_midnight = (starts_h[1:] == 0) & (gaps < -12) & (gaps > -24)
        gaps += 24 * is_midnight - 24 * np.append(False, is_midnight[:-1])
    else:
        gaps = np.where(gaps < -12, gaps + 24, gaps)
    last_h, is_uneven = 0.0, np.isclose(gaps, np.median(gaps), rtol=0.05).mean() < 0.75
    if np.allclose(ends_h[:-1] % 24, starts_h[1:] % 24):
        last_h = float(np.nan_to_num(ends_h[-1] - starts_h[-1]) % 24)
    elif is_uneven and not days and starts_h[0] == 0 and 12 <= gaps.sum() < 24:
        last_h = 24 - gaps.sum()  # a day in blocks
    return _Times(column, gaps, last_h, days)


def _shared_out(counts: Sequence[int], unit_h: float) -> np.ndarray:
    """Return the gaps between rows that say only on which day, or in which month, they are."""
    rows_each = max(Counter(Counter(counts).values()).most_common(), key=lambda x: x[::-1])[0]
    if rows_each == 1:
        return unit_h * np.diff(counts)
    # Some hours of each month are typical days, and no equal parts of the month.
    return np.full(len(counts) - 1, unit_h / rows_each if unit_h == 24 else 1.0)


def _unevenness(days: list[int]) -> tuple[int, int]:
    gaps = np.diff(days)
    return int((gaps < 0).any() and (gaps > 0).any()), int(np.abs(gaps).sum())


def _may_change_clocks(day: int) -> bool:
    when = date.fromordinal(day)
    return when.weekday() == _SUNDAY and when.month in _MONTHS_OF_CLOCK_CHANGES
