"""Profiles as meters and spreadsheets give them, against a step-by-step sum by a plain sweep."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import plain
import pytest
from helpers import case_tables, write_network

from dnrlang.readers.profiles.choice import choose_steps

BUSES = [(1, 0, 0), (2, 400, 300), (3, 600, 200)]
BRANCHES = [(1, 1, 2, 2, 1, 0), (2, 2, 3, 3, 2, 0), (3, 1, 3, 4, 4, 1)]
FACTORS = np.round(0.6 + 0.3 * np.sin(np.arange(24)), 2).tolist()
LEVELS = 1, 0.8, 0.5


def energy_kwh(factors, lengths_h):
    losses_kw, _ = plain.sweeps(BUSES, BRANCHES, [1], {3}, np.array([factors] * 3))
    return (losses_kw * lengths_h).sum()


@pytest.fixture
def ask(dnrc, spec):
    network = write_network("net", BUSES, BRANCHES, [1])

    def run(command, rows):
        Path("p.csv").write_text("\n".join(map(str, rows)), encoding="utf-8")
        lines = network, 'loads = profile("p.csv")', "search = anneal"
        return dnrc(command, spec(*lines), "--json").json

    return run


def steps(header, row):
    return [*header.splitlines(), *(row(k, x) for k, x in enumerate(FACTORS))]


def stamped(header, pattern, shift=lambda k: timedelta(0), first=datetime(2024, 3, 1, 21)):
    def row(k, factor):
        start = first + k * timedelta(minutes=15) + shift(k)
        return f"{pattern.format(start, start + timedelta(minutes=15))},{factor}"

    return steps(header, row)


def across(first, cells):
    return ",".join(map(str, [first, *cells]))


@pytest.mark.parametrize(
    "rows",
    [
        steps("Hour,LoadMW", lambda k, x: f"{k},{x}"),
        steps("Hour,Load (% of peak)", lambda k, x: f"{k},{100 * x}"),
        steps("Hour,Load", lambda k, x: f"{k},{100 * x:.0f}%"),
        steps("Hour,Load\n,kW", lambda k, x: f"{k},{1000 * x}"),
        steps("Active power (MW)\nHour,2,3", lambda k, x: f"{k},{0.4 * x},{0.6 * x}"),
        steps("Hour,Load (kW),\n,2,3", lambda k, x: f"{k},{400 * x},{600 * x}"),
        steps("Hour,2,3\nh,kW,kW", lambda k, x: f"{k},{400 * x},{600 * x}"),
        steps("Hour,2 kW,3 kW,Total kW", lambda k, x: f"{k},{400 * x},{600 * x},{1000 * x}"),
        steps("Weekday,HE,P,Q,Temperature", lambda k, x: f"Mon,{k + 1},{x},{x},25"),
        steps("Hour,Load", lambda k, x: f"{100 * k + 100},{x}"),
        steps("Hour,Load", lambda k, x: f"{k}-{k + 1},{x}"),
        steps("Time,Load", lambda k, x: f"{k % 12 or 12} {'AP'[k // 12]}M,{x}"),
        steps("Time,Load", lambda k, x: f"{45292 + k / 24},{x}"),
        steps("Date,Period,Load", lambda k, x: f"2024-03-01,{k + 1},{x}"),
        steps("Load", lambda k, x: str(x).replace(".", ",")),
        [",".join(map(str, FACTORS))],
        [across("Date", range(1, 25)), across("2024-03-01", FACTORS)],
        [across("Bus", range(24)), across(2, FACTORS), across(3, FACTORS)],
        steps("Hour,Bus,P (kW)", lambda k, x: f"{k},2,{400 * x}\n{k},3,{600 * x}"),
    ],
)
def test_a_day_in_hours(ask, rows):
    assert ask("eval", rows)["energy_kwh"] == pytest.approx(energy_kwh(FACTORS, 1), rel=1e-5)


@pytest.mark.parametrize(
    "rows",
    [
        steps("time (min),Energy (kWh)", lambda k, x: f"{15 * k},{250 * x}"),
        steps("timestamp,load", lambda k, x: f"{1704067200 + 900 * k},{x}"),
        stamped("Time,Load", "{0:%d-%b-%Y %H:%M}"),
        stamped("Time,Load", "{0:%Y%m%d%H%M}"),
        stamped("Time,Load", "{0:%m/%d %H:%M:%S}"),
        stamped("Time,Load", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M} CET"),
        stamped("From,To,Date,Load", "{0:%H:%M},{1:%H:%M},{0:%d/%m/%y}"),
        stamped("Time,Load", "{0}", lambda k: -k * timedelta(minutes=30)),
        stamped("Time,Load", "{0}", lambda k: timedelta(days=120 * (k > 11))),
        stamped("Time,Load", "{0}", lambda k: timedelta(hours=k > 7), datetime(2024, 3, 31)),
        stamped("Time,Load", "{0}", lambda k: -timedelta(hours=k > 11), datetime(2024, 10, 27)),
    ],
)
def test_quarter_hours(ask, rows):
    assert ask("eval", rows)["energy_kwh"] == pytest.approx(energy_kwh(FACTORS, 0.25), rel=1e-5)


@pytest.mark.parametrize(
    ("header", "times", "lengths_h"),
    [
        ("Hours,Load", (1000, 2000, 5760), (1000, 2000, 5760)),
        ("Level,Duration (days),Factor", ("Max,1", "Mean,2", "Min,3"), (24, 48, 72)),
        ("Time,Load", ("00:00", "06:00", "22:00"), (6, 16, 2)),
        ("Start,End,Load", ("07:00,09:00", "09:00,22:00", "22:00,07:00"), (2, 13, 9)),
        ("Day,Load", (1, 2, 3), (24, 24, 24)),
    ],
)
def test_a_few_levels(ask, header, times, lengths_h):
    found = ask("eval", [header, *(f"{time},{x}" for time, x in zip(times, LEVELS))])
    assert found["energy_kwh"] == pytest.approx(energy_kwh(LEVELS, lengths_h), rel=1e-5)


def test_a_column_of_reactive_factors_leaves_the_active_power_alone(ask):
    loss_kw = plain.sweep([*BUSES[:2], (3, 600, 100)], BRANCHES, [1], {3})[0]
    assert ask("eval", ["Hour,Q3", "1,0.5"])["energy_kwh"] == pytest.approx(loss_kw, rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (steps("Hour,Load (%)", lambda k, x: f"{k},{x}"), "are these fractions"),
        (steps("Time,Load", lambda k, x: f"{k / 24},{x}"), "which unit"),
        (["Time (h),Load", "1000,1", "2000,1", "5000,1"], "how long each row lasts"),
        (["Hour,Bus,P (kW)", "1,2,5", "1,3,5", "2,2,5"], "no row for bus 3"),
    ],
)
def test_what_could_mean_two_things_is_asked(ask, rows, words):
    (found,) = ask("lint", rows)
    assert words in found["message"]


def test_a_few_steps_give_the_mean_loss_of_many_classes_of_load():
    buses, branches, sources = case_tables("ieee33")
    random, errors = np.random.default_rng(0), []
    for _ in range(5):
        factors = random.uniform(0.3, 1.2, (5, 200))[np.arange(33) % 5]
        losses_kw, _ = plain.sweeps(buses, branches, sources, set(range(33, 38)), factors)
        chosen = choose_steps(factors.T * [bus[1] for bus in buses], np.ones(200))
        errors.append(sum(losses_kw[step] * share for step, share in chosen) / losses_kw.mean() - 1)
    assert np.abs(errors).max() < 0.01
