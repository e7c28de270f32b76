"""How long a profile's rows last, against the calendar; and the rows that do not say."""

import calendar
import time
from datetime import date, datetime, timedelta
from functools import cache
from pathlib import Path

import openpyxl
import pytest
from helpers import ROOT

from dnrlang.diagnostics import InputError, Source
from dnrlang.readers.profiles.table import read_profile
from dnrlang.readers.table import read_case

FAULTS = ROOT / "tests/faults"
NOWHERE = Source("s.dnr").top
MONTHS = [date(2025, month, 1) for month in range(1, 13)]
MONTHS_H = [24 * calendar.monthrange(2025, month)[1] for month in range(1, 13)]
MONTH_ENDS = [first + timedelta(hours=hours - 24) for first, hours in zip(MONTHS, MONTHS_H)]


@cache
def network():
    return read_case("civanlar14", NOWHERE)[0]


def lengths_h(header, times):
    Path("p.csv").write_text("\n".join([f"{header},load", *(f"{x},0.5" for x in times)]), "utf-8")
    return read_profile(Path("p.csv"), NOWHERE, network())[0].lengths_h.tolist()


def days(first, count, step_h=24):
    return [datetime.fromisoformat(first) + k * timedelta(hours=step_h) for k in range(count)]


def test_the_months_between_two_parts_of_a_winter_do_not_count(dnrc):
    found = dnrc("eval", FAULTS / "winter-hole/s.dnr", "--json")
    assert found.json["energy_kwh"] == pytest.approx(272_155, abs=1)  # by another program
    assert "90 steps over 2,160 h" in found.err


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        *(
            ("date", x)
            for x in ("%Y-%m-%d", "%Y-%m-15 12:00", "%Y-%m", "%m/%Y", "%Y%m", "15/%m/%Y")
        ),
        *(("month", x) for x in ("%b", "%B", "%B %Y", "%b-%y", "%YM%m", "%d %b %Y")),
        ("", "%b"),
        ("period", "%Y-%m"),
        ("year,month", "%Y,%B"),
    ],
)
def test_a_month_has_its_own_hours_however_it_is_written(header, pattern):
    assert lengths_h(header, [first.strftime(pattern) for first in MONTHS]) == MONTHS_H


@pytest.mark.parametrize(
    ("header", "times", "expected_h"),
    [
        ("date", MONTH_ENDS, MONTHS_H),
        ("date", MONTHS[::-1], MONTHS_H[::-1]),
        ("date", [(first - date(1899, 12, 30)).days for first in MONTHS], MONTHS_H),
        ("date", MONTHS[::3], [sum(MONTHS_H[k : k + 3]) for k in (0, 3, 6, 9)]),
        ("date", [*MONTHS[:2], MONTHS[11]], [744, 672, 744]),
        ("month", ["Dec", "Jan", "Feb"], [744, 744, 672]),
        ("month", range(1, 13), [730] * 12),
        ("Monat", ["Jan", "Feb", "Mär", "Apr", "Mai"], [730] * 5),
        ("date", days("2025-01-01", 3, 24 * 28), [672] * 3),
        ("year", [2025, 2026, 2027], [8760] * 3),
        ("day of week", ["Mon", "Tue", "Wed"], [24] * 3),
        ("time", days("2025-01-15", 4, 6) + days("2025-07-15", 4, 6), [6] * 8),
        ("date", [x.date() for x in days("2025-01-06", 14) if x.weekday() < 5], [24] * 10),
        ("date", days("2025-01-01", 8, 168) + days("2025-11-01", 8, 168), [168] * 16),
        ("date", [f"{x:%d/%m/%Y}" for x in days("2025-03-10", 5)], [24] * 5),
        ("date", [f"{x:%m/%d/%Y}" for x in days("2025-03-10", 5)], [24] * 5),
        ("time", [f"{x:%d/%m/%Y %H:%M}" for x in days("2025-03-01", 72, 1)], [1] * 72),
        ("from,to", ["2025-01-01,2025-02-28", "2025-12-01,2025-12-31"], [1416, 744]),
        ("from,to", ["2025-01-01,2025-03-01", "2025-03-01,2026-01-01"], [1416, 7344]),
        ("time", ["07:00-09:00", "17:00-20:00", "22:00-02:00"], [2, 3, 4]),
        ("time", ["00:00-00:59", "01:00-01:59", "02:00-02:59"], [1, 1, 1]),
        ("utc,local time", [f"{x},{x:%Y-%m-%d} 02:00" for x in days("2025-01-01", 3)], [24] * 3),
        ("date,interval", [f"2025-01-0{d},{k + 1}" for d in "12" for k in range(96)], [0.25] * 192),
        ("month,day,period", [f"{m},15,{k}" for m in (1, 7) for k in range(48)], [0.5] * 96),
        ("month,period", [f"{m},{k}" for m in ("Jan", "Jul") for k in range(24)], [1] * 48),
        ("period", range(1, 25), [1] * 24),
        ("hour", range(96), [1] * 96),
    ],
)
def test_each_row_has_its_length(header, times, expected_h):
    assert lengths_h(header, times) == pytest.approx(expected_h)


@pytest.mark.parametrize(
    ("header", "times", "words"),
    [
        ("date", [f"{x:%d/%m/%Y}" for x in MONTHS], "288 h or 8,760 h"),
        ("date", [f"{x:%m/05/%y}" for x in MONTHS[:6]], "the day or the month first"),
        ("date", ["2025-01-01", "2025-01-08", "2025-12-01"], "are rows missing"),
        ("interval", range(1, 97), "96 steps may not be hours"),
        ("interval", range(1, 193), "192 steps may not be hours"),
        ("period", [*range(1, 49)] * 3, "48 steps may not be hours"),
        ("month", [1] * 4 + [2] * 4, "4 steps may not be hours"),
        ("t", range(48), "which unit"),
        ("date,interval", [f"2025-01-01,{k}" for k in range(37, 61)], "do not fill it"),
    ],
)
def test_a_time_that_could_mean_two_things_is_refused(header, times, words):
    with pytest.raises(InputError, match=words):
        lengths_h(header, times)


def test_twelve_dates_that_could_be_days_or_months_are_refused(dnrc):
    (found,) = dnrc("lint", FAULTS / "profile-monthly-dates/s.dnr", "--json").json
    assert (found["code"], found["line"]) == ("DNR320", 3)


def test_cells_that_show_percentages_are_read_as_shown(dnrc):
    found = dnrc("eval", FAULTS / "profile-xlsx-percent/s.dnr", "--json").json
    assert found["energy_kwh"] == pytest.approx(5023, abs=1)  # by another program


@pytest.mark.parametrize("heading", ["load", "load (%)"])
def test_a_percentage_is_the_same_factor_under_either_heading(heading):
    book = openpyxl.Workbook()
    for row in ("hour", heading), (0, 0.4), (1, 2.5):
        book.active.append(row)
    book.active["B2"].number_format, book.active["B3"].number_format = "0%", "0.0 %"
    book.save("p.xlsx")
    profile, _ = read_profile(Path("p.xlsx"), NOWHERE, network())
    assert [profile.loading(0), profile.loading(1)] == pytest.approx([0.4, 2.5])


def test_too_many_rows_are_refused_before_they_are_read():
    Path("p.csv").write_text("load\n" + "0.5\n" * 3_000_000)
    started_s = time.process_time()
    with pytest.raises(InputError, match="the limit is 1,000,000"):
        read_profile(Path("p.csv"), NOWHERE, network())
    assert time.process_time() - started_s < 3
