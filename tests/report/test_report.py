import base64
import html
import json
import re
import shutil
import zlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import plain
import pytest
from helpers import case_tables, file, journal_paths, records, use, write_network

import dnrlang
from dnrlang.powerflow.kinds import solver_for
from dnrlang.report.map import atlas
from dnrlang.report.map.layout import layout_of
from dnrlang.report.page import landscape
from dnrlang.report.page.curves import top_mass_percent
from dnrlang.report.page.report import Report
from dnrlang.store.folder import Store

TESTS = Path(__file__).parents[1]
IEEE33, CIVANLAR = 'network = case("ieee33")', 'network = case("civanlar14")'


class Answer(NamedTuple):
    text: str
    states: list[dict]
    before: int
    network: dict

    def open(self, state):
        places = set(self.network["open"]) ^ set(state["moved"])
        return {self.network["branches"][place]["name"] for place in places}

    def voltages_pu(self, state):
        base, changes = self.network["values"]["low"], state["changes"]["low"]
        return (base + np.pad(changes, (0, len(base) - len(changes)))) / 1e4

    def names(self, places):
        everything = self.network["buses"] + self.network["branches"]
        return {everything[place]["name"] for place in places}


def text_of(markup):
    words = re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", markup).split()
    return html.unescape(" ".join(words))


def reported(dnrc, *arguments):
    """Return the text of the page as it opens, and each answer that it holds."""
    outcome = dnrc("report", "--no-rank", *arguments)
    assert outcome.status == 0, outcome.err
    page = Path("report.html").read_text("utf-8")
    packed = re.findall(r'octet-stream" id="(.*?)">(.*?)</script>', page)
    decoded = ((key, base64.b64decode(text)) for key, text in packed)
    data = {key: json.loads(x if x[:1] == b"{" else zlib.decompress(x)) for key, x in decoded}
    return text_of(page), [
        Answer(text_of(each["html"]), each["states"], each["before"], data[each["network"]])
        for key, each in data.items()
        if key.startswith("run-")
    ]


def edit_result(monkeypatch, **fields):
    result = Store.result
    monkeypatch.setattr(Store, "result", lambda *args: result(*args).model_copy(update=fields))


def test_ranks_and_sampled_mass_equal_brute_force_and_are_cached(dnrc, spec, monkeypatch):
    buses, branches, sources = case_tables("civanlar14")
    buses = [(bus, 0, 0) if bus in (2, 3) else (bus, p, q) for bus, p, q in buses]  # equal losses
    network = write_network("net", buses, branches, sources, base_kv=23)
    dnrc(
        "run",
        spec(use("civanlar14"), network, "budget { circuits = 3, shots = 500 }"),
        "--no-mlflow",
    )
    before = journal_paths()[0].read_bytes()
    dnrc("report", "last")
    monkeypatch.setattr(landscape, "_solve_share", None)
    store, runs = Store(), Store().find("last")
    charts = Report(store, runs, ranks=True, notify=print).charts
    group = charts.group("", runs, store.network(runs[0].trial.point.network_digest))
    losses = {
        o: plain.sweep(buses, branches, sources, o, 23)[0]
        for o in plain.radial_sets(branches, sources)
    }
    distinct = sorted({round(loss, 6) for loss in losses.values()})
    ranks = {opened: 1 + distinct.index(round(loss, 6)) for opened, loss in losses.items()}
    assert len(distinct) < 190
    last = records(journal_paths()[0], "circuit")[-1]
    shots = Counter()
    for actions, count in zip(plain.all_actions((3, 4, 4))[last["codes"]], last["counts"]):
        shots[ranks[plain.decode(branches, sources, (14, 15, 16), actions)]] += count
    expected = [
        sum(n for rank, n in shots.items() if rank <= k) / 5 for k in (1, 5, 10, 25, 50, 100)
    ]
    assert top_mass_percent(group, last) == pytest.approx(expected)
    oracle = solver_for(group.problem.graph.network)
    solved = [oracle.detail(frozenset(map(str, opened)), 1.0).flow.loss_kw for opened in ranks]
    assert group.landscape.ranks(np.array(solved)).tolist() == list(ranks.values())
    assert journal_paths()[0].read_bytes() == before


def test_the_page_opens_with_the_decision_and_ends_with_the_search(dnrc, search):
    prices = "prices { per_mwh = 80 EUR, per_operation = 150 EUR }"
    search(IEEE33, "search = descent", "limits.voltage = 0.93 pu .. 1.05 pu", prices)
    text, _ = reported(dnrc)
    saving_eur = (202.6771 - 139.5513) * 8.76 * 80 - 8 * 150  # from the published losses
    parts = [
        "8 switching operations lower the loss from 202.68 kW to 139.55 kW",
        f"Saving in a year {saving_eur:,.0f} EUR",
        "Limits Kept but broken on the way",
        "lowest voltage 0.9131 pu 0.9378 pu",
        "limits voltage = 0.93 pu .. 1.05 pu loads as in the network's file",
        "1 close 35 12 - 22",
        "1 open 9 9 - 10",
        "voltage 33 0.9287 pu at least 0.93 pu after step 1",
        "Map",
        "202.68 → 139.55",
        "AC power flows",
    ]
    places = list(map(text.index, parts))
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([IEEE33, "maximize = min_voltage"], "raise the lowest voltage from 0.9131 pu to 0.94"),
        (['network = case("rbts2")', "minimize = ens"], "lower the ENS from 37,746 kWh"),
        (
            [CIVANLAR, "loads = [level(50%, 10 h), level(100%, 2 h)]"],
            "loads 50% for 10 h, 100% for 2 h",
        ),
    ],
)
def test_the_gain_is_told_in_the_objective(dnrc, search, lines, expected):
    search(*lines, "search = descent")
    assert expected in reported(dnrc)[0]


def test_each_bus_is_held_to_its_own_limits_and_existing_breaches_stand_apart(dnrc, search):
    limits = 'voltage = 0.945 pu .. 1.05 pu, except = ["bus.32"], existing = tolerate'
    run = search(IEEE33, "search = descent", f"limits {{ {limits} }}")
    text, (answer,) = reported(dnrc)
    after = answer.states[-1]
    low = answer.names(np.flatnonzero(answer.voltages_pu(after) < 0.945))
    assert answer.names(np.cumsum(after["existing"])) == low - {"32"} != low and not after["broken"]
    assert answer.network["buses"][31]["band"] == [None, None]
    assert "Existing breaches" in text and "Limits that the result breaks" not in text
    for each in run["existing_breaches"]:
        assert f"voltage {each['where']} {each['value']:.4f} pu at least 0.945 pu" in text


def test_an_outage_that_breaks_a_limit_names_it_with_place_and_value(dnrc, spec):
    # Without the load at bus 3, the generator at bus 2 lifts its voltage by 500 kW × 4 ohms / V².
    buses = [(1, 0, 0), (2, -500, 0), (3, 600, 0)]
    network = write_network("net", buses, [(1, 1, 2, 4, 1, 0), (2, 2, 3, 1, 1, 0)])
    lines = "search = descent", "outage = [2]", "fixed = [1]", "limits.voltage = 0.9 pu .. 1.01 pu"
    assert dnrc("run", spec(network, *lines), "--no-mlflow").status == 1
    text, _ = reported(dnrc)
    assert "0.1 open 2 2 - 3 to isolate the fault" in text
    assert "in step 0; highest voltage is 1.0123 pu, above 1.01 pu, at bus 2" in text
    assert "breaks (1) limit place value allowed voltage 2 1.0123 pu at most 1.01 pu" in text


def test_each_state_of_the_map_has_the_voltages_of_an_independent_sweep(dnrc, search):
    levels = "loads = [level(50%, 10 h), level(110%, 2 h)]"
    limits = "limits { voltage = 0.925 pu .. 1.05 pu }"
    run = search(
        IEEE33, "search = descent", "open = [7, 34, 35, 36, 37]", levels, limits, "fixed = [3]"
    )
    text, (answer,) = reported(dnrc)
    assert "heaviest load level, 110%" in text and "best known" not in text
    assert (answer.before, len(answer.states)) == (1, 2 + len(run["switching_plan"]))
    opened, lines = list(map(answer.open, answer.states)), answer.network["branches"]
    assert opened[:2] == [{"33", "34", "35", "36", "37"}, {"7", "34", "35", "36", "37"}]
    assert opened[-1] == set(run["open"])
    assert [b["name"] for b in lines if b.get("hold") == "fixed"] == ["3"]
    buses, branches, sources = case_tables("ieee33")
    buses = [(bus, 1.1 * p, 1.1 * q) for bus, p, q in buses]
    for state, ids in zip(answer.states, opened):
        loss_kw, lowest_pu = plain.sweep(buses, branches, sources, set(map(int, ids)), 12.66)[:2]
        assert f"loss {loss_kw:.2f} kW" in state["summary"]
        assert min(answer.voltages_pu(state)) == pytest.approx(lowest_pu, abs=1e-4)
        assert list(np.cumsum(state["broken"])) == list(
            np.flatnonzero(answer.voltages_pu(state) < 0.925)
        )
    assert answer.states[0]["broken"] and not answer.states[-1]["broken"]
    ohms = [abs(complex(r, x)) for _, _, _, r, x, *_ in branches]
    assert [b["length"] for b in lines] == pytest.approx(ohms, abs=1e-4)


def test_of_a_large_plan_only_before_and_after_are_solved(dnrc, search, monkeypatch):
    run = search(file(TESTS / "feeders/town.dss"), "search = descent")
    monkeypatch.setattr(atlas, "MOST_WORK_FOR_STEPS", 0)
    text, (answer,) = reported(dnrc)
    assert ["changes" in state for state in answer.states] == [True, False, True]
    assert "only before and after are solved" in text
    assert f"loss {run['loss_kw']:.2f} kW" in answer.states[-1]["summary"]
    branches = answer.network["branches"]
    assert len({tuple(branch["at"]) for branch in branches}) == len(branches)


def test_a_locked_switch_is_marked(dnrc, search):
    lock = "Edit SwtControl.T1 lock=yes"
    Path("locked.dss").write_text(f'Redirect "{TESTS / "feeders/town.dss"}"\n{lock}\n')
    search(file("locked.dss"), "search = distop")
    _, (answer,) = reported(dnrc)
    assert [b["name"] for b in answer.network["branches"] if b.get("hold") == "locked"] == ["T1"]


def test_buses_without_a_place_of_their_own_stand_apart(search):
    search(CIVANLAR, "search = distop")
    network = Store().network(Store().find("last")[0].trial.point.network_digest)
    given = [(7.8 + k // 2 * 1e-4, 48.3) if k % 3 else None for k in range(len(network.buses))]
    buses = tuple(bus._replace(position=place) for bus, place in zip(network.buses, given))
    layout = layout_of(network.model_copy(update={"buses": buses}), {"14", "15", "16"})
    assert layout.is_to_scale and np.isfinite(layout.places).all()
    assert len(np.unique(layout.places.round(3), axis=0)) == len(buses)


def test_a_large_n_1_study_keeps_every_outage_and_solves_the_worst(dnrc, spec, monkeypatch):
    lines = 'use "std/contingency"', CIVANLAR, "search = descent"
    runs = dnrc("run", spec(*lines), "--json", "--no-mlflow").json["runs"]
    assert dnrc("report", "--csv", "trace.csv").status == 0
    assert not Path(".dnrc/landscapes").exists()
    assert all(run["id"] in Path("trace.csv").read_text() for run in runs)
    monkeypatch.setattr(atlas, "MOST_WORK", 100)
    text, answers = reported(dnrc)
    cut_off = sum(bool(run["unserved"]) for run in runs)
    assert f"{cut_off} of {len(runs)} outages leave" in text and "best known" not in text
    assert "changes" in answers[0].states[-1] and "changes" not in answers[-1].states[-1]
    assert re.search(r"dnrc report (\w+) -o \1.html", answers[-1].text)
    for run in runs:
        (answer,) = (each for each in answers if f"run {run['id']}" in each.text)
        assert answer.open(answer.states[-1]) == set(run["open"])


def test_an_outage_that_leaves_no_supply_is_reported_without_a_chart_of_one_dot(dnrc, search):
    assert search(IEEE33, "search = descent", "outage = [1]")["solves"] == 1
    text, _ = reported(dnrc, "--figures", "figures")
    assert "3,715.0 kW stays without supply" in text and "AC power flows" not in text
    assert {path.name for path in Path("figures").iterdir()} == {"network.png", "voltage.png"}


def test_runs_of_two_commands_under_other_loads_are_not_compared(dnrc, search):
    full = search(CIVANLAR, "search = descent")
    half = search(CIVANLAR, "search = descent", "loads = [level(50%, 1 h)]")
    text, answers = reported(dnrc, full["id"], half["id"])
    assert "Scenarios" in text and "Comparison" not in text
    assert ["best known: 466.13 kW" in answer.text for answer in answers] == [True, False]


@pytest.mark.parametrize("name", ["each-outage", "tradeoff", "profile", "collapse-wins"])
def test_a_store_of_an_older_release_is_reported_with_its_doubts(dnrc, name):
    project = TESTS / "stores/format-2" / name
    shutil.copytree(project / "store", ".dnrc", copy_function=shutil.copyfile)
    runs = json.loads((project / "printed.json").read_text())["finished"]
    text, answers = reported(dnrc, *(batch.id for batch in Store().batches()))
    assert "left out as unfinished" in text
    assert len(answers) == sum(len(run["front"]) or 1 for run in runs)
    assert ("run it afresh" in text) == (name == "collapse-wins")


@pytest.mark.parametrize(
    ("tradeoff", "across"),
    [
        ("operations",) * 2,
        ("voltage", "min_voltage_pu"),
        ("voltage_deviation", "voltage_deviation_pu"),
    ],
)
def test_the_front_and_the_bound_are_drawn(dnrc, search, monkeypatch, tradeoff, across):
    run = search(IEEE33, "search = descent", f"tradeoff = {tradeoff}")
    edit_result(monkeypatch, lower_bound_kw=131.5)
    figures = Report(Store(), Store().find("last"), ranks=False, notify=print).sections[0].figures
    lines = {line.get_label(): line.get_ydata()[0] for line in figures["loss"].axes[0].lines}
    assert lines["lower bound: 131.50 kW"] == 131.5 > figures["loss"].axes[0].get_ylim()[0]
    assert "best known: 139.55 kW" in lines
    drawn = figures["front"].axes[0].lines[0].get_xydata().tolist()
    points = (point | point["measures"] for point in run["front"])
    assert len(drawn) > 1 and drawn == sorted([x[across], x["loss_kw"]] for x in points)


def test_a_users_own_oracle_is_not_shown_with_our_values(dnrc, spec):
    plan = dnrlang.compile(dnrlang.load(spec(CIVANLAR, "search = random")))
    dnrlang.run(plan, oracle=lambda opened, _: 400.0 + sum(map(int, opened)), mlflow=False)
    text, (answer,) = reported(dnrc, "--figures", "figures")
    assert answer.states[0]["summary"] == "loss 445.00 kW"
    assert not any(state.get("changes") for state in answer.states) and "best known" not in text
    assert {path.name for path in Path("figures").iterdir()} == {"loss.png", "network.png"}


def test_a_result_without_step_0_or_an_order_is_drawn_from_its_start(dnrc, search, monkeypatch):
    run = search(IEEE33, "search = descent", "open = [7, 34, 35, 36, 37]")
    edit_result(monkeypatch, preparation=[], switching_plan=[])
    _, (answer,) = reported(dnrc)
    _, before, after = map(answer.open, answer.states)
    assert (before, after) == ({"7", "34", "35", "36", "37"}, set(run["open"]))
