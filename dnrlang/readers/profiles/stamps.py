"""Dates and times of day, as meters and spreadsheets write them."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

COMMON_YEAR = 2023  # for a date with no year, unless it needs the leap year after
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>[0-9]{4}|[0-9]{2})(?![0-9:])"
# `first` and `second` are the day and the month, in either order.
_DATES = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?{pattern}[ ,t]*")
    for pattern in (
        r"(?P<year>[0-9]{4})[./-](?P<month>[0-9]{1,2})[./-](?P<day>[0-9]{1,2})",
        rf"(?P<first>[0-9]{{1,2}})[./-](?P<second>[0-9]{{1,2}})[./-]{_YEAR}",
        r"(?P<first>[0-9]{1,2})[./](?P<second>[0-9]{1,2})\.?(?= [0-9]{1,2}:)",
        rf"(?P<day>[0-9]{{1,2}})[ ./-]*{_MONTH}(?:[ /-]*{_YEAR})?",
        rf"{_MONTH} (?P<day>[0-9]{{1,2}})(?![0-9])(?:,? {_YEAR})?",
        r"(?P<year>(?:19|20)[0-9]{2})(?P<month>[01][0-9])(?P<day>[0-3][0-9])",
    )
]
_MONTHS_ALONE = [
    re.compile(pattern)
    for pattern in (
        rf"{_MONTH}(?:[ ,'/-]*{_YEAR})?",
        rf"(?P<year>[0-9]{{4}})[ /-]*{_MONTH}",
        r"(?P<year>(?:19|20)[0-9]{2})[m/年-](?P<month>0?[1-9]|1[0-2])月?",
        r"(?P<year>(?:19|20)[0-9]{2})\.?(?P<month>0[1-9]|1[0-2])",
        r"(?P<month>0?[1-9]|1[0-2])(?:[./-](?P<year>(?:19|20)[0-9]{2})|月)",
    )
]
_ZONE = r"(?: ?(?:z|[a-z]{1,3}[tcz]))?(?: ?(?P<offset>[-+][0-9]{2}):?(?P<offset_min>[0-9]{2}))?"
_CLOCK = re.compile(
    r"(?:(?P<days>[0-9]+) days?,? )?(?P<hour>[0-9]+)(?=[: ap])(?::(?P<minute>[0-9]{2}))?"
    rf"(?::(?P<second>[0-9]{{2}}(?:\.[0-9]+)?))?(?: ?(?P<half>[ap])\.?m\.?)?{_ZONE}"
)
_AFTER_DATE = re.compile(r"([0-9]{1,2})\.?([0-9]{2})\.?([0-9]{2})?|([0-9]{1,2})")
_RANGE = re.compile(r" - | to | ?[–—~] ?")
_SHORT_RANGE = re.compile(r"([0-9]{1,2}(?::[0-9]{2})?) ?[-–—~] ?([0-9]{1,2}(?::[0-9]{2})?)")


class Stamp(NamedTuple):
    day: int | None  # as `date.toordinal` counts
    clock_h: float | None  # less its offset from UTC


def stamps_in(cell: str, *, month_first: bool, year: int = COMMON_YEAR + 1) -> list[Stamp]:
    """Return a cell's time, or the two of a range; none if it is no time. `year` is a default."""
    if cell[4:5] == "-" and len(cell) > 10:
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell)
            since = moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)
            since -= moment.utcoffset() or since * 0
            return [Stamp(moment.toordinal(), since.total_seconds() / 3600)]
    text = cell[:100].lower()
    parts = _RANGE.split(text)
    if short := _SHORT_RANGE.fullmatch(text):
        parts = [part if ":" in part else f"{part}:00" for part in short.groups()]
    try:
        return [_stamp(part, month_first, year) for part in parts]
    except ValueError:
        return []


def is_stamp(cell: str) -> bool:
    return any(stamps_in(cell, month_first=month_first) for month_first in (False, True))


def month_in(cell: str) -> int | None:
    """Return the first day of the month that a cell names, if it names no day."""
    written = next(filter(None, (x.fullmatch(cell.lower()) for x in _MONTHS_ALONE)), None)
    return _day(written.groupdict() | {"day": "1"}, False, COMMON_YEAR) if written else None


def is_day_or_month_first(cell: str) -> bool:
    return any("first" in pattern.groupindex and pattern.match(cell.lower()) for pattern in _DATES)


def _stamp(text: str, month_first: bool, year: int) -> Stamp:
    day = None
    if written := next(filter(None, (pattern.match(text) for pattern in _DATES)), None):
        day, text = _day(written.groupdict(), month_first, year), text[written.end() :]
        if not text:
            return Stamp(day, None)
        if bare := _AFTER_DATE.fullmatch(text):
            text = f"{bare[1] or bare[4]}:{bare[2] or '00'}:{bare[3] or '00'}"
    clock = _CLOCK.fullmatch(text)
    if clock is None or not (clock["minute"] or clock["half"]):
        raise ValueError(text)
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    if offset := clock["offset"]:
        hour -= int(offset)
    minutes = int(clock["minute"] or 0) - (int(offset[0] + clock["offset_min"]) if offset else 0)
    hour += 24 * int(clock["days"] or 0)
    return Stamp(day, hour + minutes / 60 + float(clock["second"] or 0) / 3600)


def _day(parts: dict[str, str], month_first: bool, year: int) -> int:
    if "first" in parts:
        names = ("month", "day") if month_first else ("day", "month")
        parts |= zip(names, (parts["first"], parts["second"]))
    month = _MONTHS.index(parts["month"]) + 1 if parts["month"].isalpha() else int(parts["month"])
    year = int(parts.get("year") or year)
    return date(year + 2000 * (year < 100), month, int(parts["day"])).toordinal()
