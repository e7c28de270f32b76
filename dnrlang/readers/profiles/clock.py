"""How long each row of a profile lasts."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from dnrlang.diagnostics import Code, InputError, fault, listing
from dnrlang.readers.profiles.stamps import (
    COMMON_YEAR,
    is_day_or_month_first,
    is_stamp,
    month_in,
    stamps_in,
)
from dnrlang.tabular.figures import is_figure
from dnrlang.tabular.headings import words
from dnrlang.tabular.table import Table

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
_MONTH_H = 730.0
_CALENDAR_H = {
    "day": 24.0,
    "week": 168.0,
    **dict.fromkeys(("month", "months", "monat", "mes", "mois", "月份"), _MONTH_H),
    "year": 8760.0,
}
# These number or label the rows, and say nothing of their length.
_INTERVALS = {"period", "interval", "slot", "时段"}
_COUNTERS = {"step", "timestep", "index", "row", "no", *_INTERVALS}
_ENDS = {"to", "end", "until", "stop", "bis"}
_LENGTHS = {"duration", "length"}
_FILLERS = {"of", "the", "in", "local", "ending", "beginning", "start", "stamp", "unnamed", "0"}
_FILLERS |= {"per"}
_WHOLE_PERIODS_H = (24, 168, 8760, 8784)
# So many rows are a day, a week or a year in steps of 30, 15, 10, 5 or 1 min; or a year in months,
# weeks or days.
_COUNTS_OF_OTHER_STEPS = {n * days for n in (48, 96, 144, 288, 1440) for days in (1, 7, 365, 366)}
_COUNTS_OF_OTHER_STEPS |= {12, 52, 365, 366}
# Spreadsheets count days from 1900, and Unix seconds from 1970.
_SERIAL_DAYS, _UNIX_SECONDS = (30_000, 70_000), (5e8, 4e9)
_SERIAL_DAY_0 = date(1899, 12, 30).toordinal()
_SUNDAY, _MONTHS_OF_CLOCK_CHANGES = 6, (3, 4, 9, 10)
_SAY_LENGTHS = "add a column `duration (h)`, or give each row its time"


class _Times(NamedTuple):
    column: int
    gaps_h: np.ndarray
    last_h: float = 0.0  # the last row's length, where the table tells it
    days: Sequence[int] = ()
    spans_h: np.ndarray | None = None  # from each row's start to its end, if it has one


class _Stamps(NamedTuple):
    """Each is rows × 2: a row's first and its second, or NaN."""

    days: np.ndarray
    clocks_h: np.ndarray


def is_time_heading(text: str) -> bool:
    found = set(words(text))
    known = {*_HOURS_PER_UNIT, *_MOMENTS, *_CALENDAR_H, *_COUNTERS, *_LENGTHS}
    return bool(found) and found <= known | _FILLERS and found != {"0"}


def time_columns(table: Table, is_name: Callable[[str], bool]) -> list[int]:
    """Return the columns that tell the time or count the rows. `is_name` knows the network."""

    def tells_time(column: int) -> bool:
        text, first_cell = table.headings[column].text, table.rows[0].cell(column)
        if column != table.columns.start and is_figure(first_cell):
            return is_time_heading(text) and not is_name(text)
        cells = list(table.cells(column))
        if not is_figure(cells[0]) and is_stamp(cells[0]):
            return True
        if len(cells) > 1 and not is_figure(cells[0]) and all(map(month_in, cells)):
            return True
        counts = (list(map(str, range(first, first + len(cells)))) for first in (0, 1))
        is_counter = len(cells) > 2 and column == table.columns.start and cells in counts
        return (is_time_heading(text) and not is_name(text)) or (
            is_counter and (not text or is_time_heading(text))
        )

    return list(filter(tells_time, table.columns))


class TimeAxis:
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
        if len(table.rows) == 1:
            return np.ones(1)
        if not written:
            return self._lengths(self._undated(numbered))
        return self._dated_lengths(written, numbered)

    def _dated_lengths(self, written: Sequence[int], numbered: Sequence[int]) -> np.ndarray:
        """Day first and month first must come to the same, unless only one of them fits."""
        table, readings, errors = self._table, [], []
        unclear = [k for k in written if is_day_or_month_first(table.rows[0].cell(k))]
        for month_first in (False, True)[: 1 + bool(unclear)]:
            clock = TimeAxis(table, self._columns)
            try:
                times = clock._dated(written, numbered, month_first)
                readings.append((clock._lengths(times), clock.remarks))
            except InputError as error:
                errors.append(error)
        if not readings:
            raise max(errors, key=lambda error: error.diagnostics[0].span.start)
        readings.sort(key=lambda reading: (reading[0].sum(), len(reading[1])))
        (lengths_h, remarks), (other_h, _) = readings[0], readings[-1]
        # Among steps within a day, the wrong order only stretches those that pass midnight.
        if np.median(other_h) >= 24 and not np.allclose(lengths_h, other_h):
            message = (
                f"does {table.title(unclear[0])} have the day or the month first? The rows would "
                f"last {lengths_h.sum():,.6g} h or {other_h.sum():,.6g} h"
            )
            help = "write each date with its year first, as in 2025-01-31"
            span = table.sheet.span(table.rows[1], unclear[0])
            raise fault(Code.TABLE_DOES_NOT_SAY, span, message, help)
        self.remarks += dict.fromkeys(remarks)
        return lengths_h

    def _lengths(self, times: _Times) -> np.ndarray:
        gaps = times.gaps_h.round(6)
        if is_backwards := len(gaps) > 2 and np.median(gaps) < 0:
            gaps = -gaps
        gaps = self._without_clock_changes(gaps, times.days)
        self._checked(times.column, np.append(1, gaps), "must come after the row before it")
        if times.spans_h is not None:
            return self._checked(times.column, times.spans_h.round(6), "must come before its end")
        if (months_h := _whole_months_h(times.days, gaps)) is not None:
            self.remarks.append("each row stands for whole months")
            return months_h
        gaps = self._without_holes(gaps, times.column)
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

    def _dated(self, written: Sequence[int], numbered: Sequence[int], month_first: bool) -> _Times:
        try:
            stamps = self._stamps(written, month_first, COMMON_YEAR)
        except InputError:
            stamps = self._stamps(written, month_first, COMMON_YEAR + 1)
        starts_h, has_days = stamps.clocks_h[:, 0], not np.isnan(stamps.days[:, 0]).any()
        days = stamps.days[:, 0].astype(int).tolist() if has_days else []
        if not np.isnan(starts_h).all():
            times = _by_the_clock(written[0], days, np.nan_to_num(starts_h))
        elif numbered:
            return self._numbered(numbered)._replace(days=days)
        elif days and _rows_each(days) == 1:
            times = _Times(written[0], 24.0 * np.diff(days), days=days)
        else:
            return self._shared_out(written[0], days, 24) if days else self._undated(numbered)
        return times._replace(spans_h=self._spans_h(written, stamps, times))

    def _spans_h(self, written: Sequence[int], stamps: _Stamps, times: _Times) -> np.ndarray | None:
        """Return each row's length, if the rows have ends as well as starts."""
        (days, hours), first = (np.diff(x).ravel() for x in stamps), self._table.rows[0]
        has_clocks = not np.isnan(stamps.clocks_h).all()
        spans_h = 24 * np.nan_to_num(days) + hours if has_clocks else 24 * days
        if np.isnan(spans_h).any():
            return None
        if has_clocks:  # past midnight, but not where the clocks go back
            spans_h += 24 * ((spans_h <= -1) | (spans_h == 0))
        slack_h = abs(times.gaps_h) - (spans_h[:-1] if np.median(times.gaps_h) > 0 else spans_h[1:])
        is_seamless = np.isclose(slack_h, 0, atol=1e-6)
        # Else a second time may be the first again, in another zone.
        is_range = any(self._words(k) & _ENDS or _is_range(first.cell(k)) for k in written)
        if not is_range and not is_seamless.all():
            return None
        if not is_seamless.any():  # an end is then the last day, minute or second of its row
            last_h = (x for x in (1 / 60, 1 / 3600) if np.isclose(slack_h, x).any())
            spans_h += next(last_h, 0) if has_clocks else 24
        return self._without_clock_changes(spans_h, times.days)

    def _undated(self, numbered: Sequence[int]) -> _Times:
        table = self._table
        names_months = [k for k in self._columns if all(map(month_in, table.cells(k)))]
        if numbered := [k for k in numbered if k not in names_months]:
            return self._numbered(numbered)
        units_h = dict.fromkeys(names_months, _MONTH_H)
        for word, unit_h in _CALENDAR_H.items():
            units_h = {k: unit_h for k in self._columns if word in self._words(k)} | units_h
        if not units_h:
            return self._hourly(len(table.rows))
        # A label may stand only in the first of its rows.
        labels, counts = dict.fromkeys(units_h, ""), [0]
        for row in table.rows:
            above, labels = labels, {k: row.cell(k) or labels[k] for k in labels}
            counts.append(counts[-1] + (labels != above))
        column = min(units_h, key=lambda k: units_h[k])
        if column in names_months and counts[-1] == len(table.rows):
            months_h = _months_h([month_in(cell) or 0 for cell in table.cells(column)], 1)
            return _Times(column, months_h[:-1], spans_h=months_h)
        return self._shared_out(column, counts[1:], units_h[column])

    def _shared_out(self, column: int, counts: Sequence[int], unit_h: float) -> _Times:
        """For rows that say only on which day, or in which month, they are."""
        table, rows_each = self._table, _rows_each(counts)
        if rows_each == 1:
            return _Times(column, unit_h * np.diff(counts))
        if unit_h > 24:  # some rows of each month are a typical day, and no equal parts of it
            return self._hourly(rows_each, must_be_whole=unit_h <= _MONTH_H and counts[-1] > 1)
        intervals = (k for k in self._columns if self._words(k) & _INTERVALS)
        numbers = (self._figures(k) for k in intervals if is_figure(table.rows[0].cell(k)))
        if 1440 % rows_each or any(x.min() > 1 and np.ptp(x) < rows_each for x in numbers):
            message = f"a day has {rows_each} rows, which do not fill it: how long is each?"
            raise fault(Code.TABLE_DOES_NOT_SAY, table.span, message, _SAY_LENGTHS)
        return _Times(column, np.full(len(counts) - 1, 24 / rows_each))

    def _hourly(self, count: int, *, must_be_whole: bool = False) -> _Times:
        """With no unit of time each row is an hour, unless their count suggests otherwise."""
        table = self._table
        for column in (counters := [k for k in self._columns if self._words(k) & _COUNTERS]):
            count = min(count, len(set(table.cells(column))))
            must_be_whole |= bool(self._words(column) & _INTERVALS) and count > 12
        is_whole = count in _WHOLE_PERIODS_H or count in (720, 744)
        is_doubtful = count in _COUNTS_OF_OTHER_STEPS
        if (is_doubtful and counters) or (must_be_whole and not is_whole):
            message = f"no column tells the time, and {count:,} steps may not be hours"
            raise fault(Code.TABLE_DOES_NOT_SAY, table.span, message, _SAY_LENGTHS)
        self.remarks.append("no column tells the time, so each is an hour")
        self.remarks += [f"if these {count:,} steps are no hours, {_SAY_LENGTHS}"] * is_doubtful
        return _Times(table.columns.start, np.ones(len(table.rows) - 1))

    def _numbered(self, columns: Sequence[int]) -> _Times:
        """Hours and minutes may have a column each, and start again each day."""
        units = {_unit_h(self._words(k)): k for k in reversed(columns)}
        if len(units) > 1:
            units.pop(0.0, None)
        times_h = np.sum([self._hours(column, unit) for unit, column in units.items()], axis=0)
        if times_h.max() <= 25:
            return _by_the_clock(columns[0], [], times_h)
        serial = self._figures(columns[0]) if 0 in units else np.zeros(1)
        is_serial = _SERIAL_DAYS[0] < serial.min() <= serial.max() < _SERIAL_DAYS[1]
        days = (_SERIAL_DAY_0 + serial).astype(int).tolist() if is_serial else []
        return _Times(columns[0], np.diff(times_h), days=days)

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
        is_part_of_day = high <= 1 and len(times) > 5
        is_count = step == 1 and high - low + 1 in _COUNTS_OF_OTHER_STEPS
        if step > 1 or is_part_of_day or is_count:
            message = f"{self._table.title(column)} rises by {step:g}, but in which unit?"
            help = "put it in the heading, as in `time (min)` or `time (h)`, or add `duration (h)`"
            raise fault(Code.TABLE_DOES_NOT_SAY, self._table.span, message, help)
        return times

    def _stamps(self, columns: Sequence[int], month_first: bool, year: int) -> _Stamps:
        days: list[list[float]] = [[np.nan, np.nan]]
        clocks_h = []
        for row in self._table.rows:
            cells = {k: row.cell(k) for k in columns}
            found = {k: stamps_in(x, month_first=month_first, year=year) for k, x in cells.items()}
            has_any = any(found.values())
            if bad := [k for k in columns if not found[k] and (cells[k] or not has_any)]:
                raise self._table.cell_fault(row, bad[0], f"is no time: `{row.cell(bad[0])}`")
            stamps = [stamp for each in found.values() for stamp in each]
            # A date may stand only in the first row of its day.
            dates = [x.day for x in stamps if x.day is not None] or days[-1][:1]
            days.append([*dates, np.nan][:2])
            times_h = [x.clock_h for x in stamps if x.clock_h is not None]
            clocks_h.append([*times_h, np.nan, np.nan][:2])
        return _Stamps(np.array(days[1:]), np.array(clocks_h))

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

    def _without_holes(self, gaps_h: np.ndarray, column: int) -> np.ndarray:
        """An hour's load must not stand for the months between two typical days."""
        usual_h = np.sort(gaps_h)[(len(gaps_h) - 1) // 2]
        is_long = gaps_h > 1.5 * usual_h
        is_even = np.isclose(gaps_h, usual_h, rtol=0.05).sum() >= max(2, len(gaps_h) / 2)
        if not is_even or (usual_h > 24 and len(gaps_h) < 12):
            if gaps_h.max() >= 24 and gaps_h.max() > 4 * usual_h:
                message = f"does this row last {gaps_h.max():,.6g} h, or are rows missing after it?"
                span = self._table.sheet.span(self._table.rows[int(gaps_h.argmax())], column)
                raise fault(Code.TABLE_DOES_NOT_SAY, span, message, "add a column `duration (h)`")
            return gaps_h
        if (holes := is_long & (gaps_h >= 24)).any():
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


def _by_the_clock(column: int, days: list[int], starts_h: np.ndarray) -> _Times:
    gaps = np.diff(starts_h)
    if days:
        gaps += 24 * np.diff(days)
        # The midnight that ends a day may be written as 00:00 of that same day.
        is_midnight = (starts_h[1:] == 0) & (gaps < -12) & (gaps > -24)
        gaps += 24 * is_midnight - 24 * np.append(False, is_midnight[:-1])
    else:
        gaps = np.where(gaps < -12, gaps + 24, gaps)
    is_uneven = np.isclose(gaps, np.median(gaps), rtol=0.05).mean() < 0.75
    is_day_in_blocks = is_uneven and not days and starts_h[0] == 0 and 12 <= gaps.sum() < 24
    return _Times(column, gaps, 24 - gaps.sum() if is_day_in_blocks else 0.0, days)


def _is_range(cell: str) -> bool:
    return any(len(stamps_in(cell, month_first=order)) == 2 for order in (False, True))


def _rows_each(counts: Sequence[int]) -> int:
    """Return the commonest number of rows that share a count."""
    return max(Counter(Counter(counts).values()).most_common(), key=lambda x: x[::-1])[0]


def _whole_months_h(days: Sequence[int], gaps_h: np.ndarray) -> np.ndarray | None:
    """Return the rows' lengths, if their dates are one month apart, or evenly several."""
    if not days or gaps_h.min() < 24 * 25:
        return None
    steps = abs(np.diff(_month_of(days).astype(int)))
    # Steps of 28 or of 30 days are just that.
    is_fixed = len(set(gaps_h)) == 1 and len({date.fromordinal(day).day for day in days}) > 1
    is_regular = 2 * (steps == 1).sum() >= len(steps) or len(set(steps)) == 1
    return _months_h(days, steps.min()) if steps.min() and is_regular and not is_fixed else None


def _month_of(days: Sequence[int]) -> np.ndarray:
    return np.array([date.fromordinal(day) for day in days], dtype="datetime64[M]")


def _months_h(days: Sequence[int], count: int) -> np.ndarray:
    """Return the length of so many months, from the start of each day's own."""
    first = _month_of(days)
    hours = (first + count).astype("datetime64[h]") - first.astype("datetime64[h]")
    return np.asarray(hours, dtype=float)


def _may_change_clocks(day: int) -> bool:
    when = date.fromordinal(day)
    return when.weekday() == _SUNDAY and when.month in _MONTHS_OF_CLOCK_CHANGES
