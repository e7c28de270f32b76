import csv
import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import plain
import pytest
from helpers import case_tables, file, journal_paths, random_network, records, use, write_network

import dnrlang
from dnrlang.powerflow.kinds import solver_for
from dnrlang.report.map import readings
from dnrlang.report.map.layout import layout_of
from dnrlang.report.page import landscape
from dnrlang.report.page.curves import top_mass_percent
from dnrlang.report.page.report import Report
from dnrlang.store.folder import Store

TESTS = Path(__file__).parents[1]
IEEE33, CIVANLAR = 'network = case("ieee33")', 'network = case("civanlar14")'
MAP = "[data-part=map]"
ON_SCREEN = """(map, [items, name]) => {
    const data = JSON.parse(map.parentNode.querySelector("[data-part=data]").textContent);
    const [x, y] = data[items].find((item) => item.name === name).at;
    const box = map.getBoundingClientRect(), { xaxis, yaxis } = map._fullLayout;
    return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
}"""


def point_at(page, items, name):
    page.locator(MAP).scroll_into_view_if_needed()
    page.mouse.move(0, 0)
    page.locator(".hovertext").wait_for(state="detached")
    page.mouse.move(*page.locator(MAP).evaluate(ON_SCREEN, [items, name]))


def hover(page, items, name):
    point_at(page, items, name)
    page.locator(".hovertext").wait_for()
    return page.locator(".hovertext tspan.line").all_text_contents()


def reported(dnrc, *arguments):
    """Return the page without its scripts, and the data of each of its maps."""
    outcome = dnrc("report", "--no-rank", *arguments)
    assert outcome.status == 0, outcome.err
    html = Path("report.html").read_text("utf-8")
    maps = re.findall(r'type="application/json">(.*?)</script>', html)
    return re.sub(r"(?s)<script.*?</script>", "", html), list(map(json.loads, maps))


def named(items, places):
    return {items[place]["name"] for place in places}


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
    (group,) = Report(Store(), Store().find("last"), ranks=True, notify=print).sections[0].groups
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


@pytest.mark.slow
def test_in_a_browser_the_report_is_whole_and_names_stay_text(dnrc, spec, page):
    buses, branches, sources = case_tables("civanlar14")
    names = {3: "<img src=x onerror=alert(1)>", 4: r"$\nope$ & </svg>", 5: "Süd 北"}
    names |= {6: "</script><!--", 7: "<b>&lt;%{x}</b>", 8: "<a href='x'>y</a>"}
    formula = "=1+1<script>alert(2)</script>"
    network = write_network(
        "net",
        [(names.get(bus, bus), p, q) for bus, p, q in buses],
        [
            (formula if k == 7 else k, names.get(a, a), names.get(b, b), *rest)
            for k, a, b, *rest in branches
        ],
        sources,
        base_kv=23,
    )
    lines = 'name = "<b>bold</b>"', "seeds = 1..4", "sweep { search = [qite, descent] }"
    path = spec(use("civanlar14"), network, "window { count = 2, ties = 2 }", *lines)
    runs = dnrc("run", path, "--json", "--no-mlflow").json["runs"]
    assert (
        dnrc("report", "last", "--out", "out/r.html", "--figures", "png", "--csv", "t.csv").status
        == 0
    )
    events = []
    for event in ("dialog", "pageerror", "request"):
        page.on(event, lambda happened, kind=event: events.append(kind))
    page.goto(Path("out/r.html").resolve().as_uri())
    assert events == ["request"]
    assert page.locator("img, b, a").count() == 0
    assert page.locator("script").count() == 3  # the data, the library, and ours
    assert page.locator("h1").text_content() == "<b>bold</b>"
    assert all(svg.bounding_box()["height"] > 100 for svg in page.locator(".figures svg").all())
    assert all(name in page.locator(MAP).text_content() for name in names.values())
    for name in names.values():
        assert hover(page, "buses", name)[0] == f"bus {name}"
    assert hover(page, "branches", formula)[0] == f"switch {formula}"
    assert page.locator("img, b, a").count() == 0
    assert "window boundaries" in page.locator("figure.loss").text_content()
    assert "optimum: 466.13 kW" in page.locator("figure.loss").text_content()
    assert formula in page.locator("dl").text_content()
    assert events == ["request"]

    figures = {path.name: path.read_bytes()[:4] for path in Path("png").iterdir()}
    assert figures == {
        f"{n}.png": b"\x89PNG" for n in ("comparison", "loss", "rank", "mass", "voltage", "network")
    }
    dnrc("export", "last", "--csv", "plan.csv")
    trace, plan = (
        list(csv.reader(Path(n).read_text("utf-8-sig").splitlines())) for n in ("t.csv", "plan.csv")
    )
    assert len(trace) == 1 + sum(run["solves"] for run in runs)
    assert not any(cell.startswith("=") for row in trace + plan for cell in row)
    assert f"'{formula}" in [row[2] for row in plan]


@pytest.mark.slow
def test_in_a_browser_a_large_map_zooms_steps_and_names_a_switch(dnrc, search, page):
    buses, branches, sources = random_network(1, buses=1200, ties=4)
    buses = [(bus, p / 200, q / 200) for bus, p, q in buses]
    branches = [(f"sw{k}", a, b, r / 10, x / 10, tie, 30) for k, a, b, r, x, tie in branches]
    network = write_network("net", buses, branches, sources, extra_columns=["rating_a"])
    run = search(network, "search = descent")
    reported(dnrc)
    page.goto(Path("report.html").resolve().as_uri())
    switch, status = run["switching_plan"][0]["open"], page.locator("[data-part=status]")
    assert f"loss {run['loss_kw']:.2f} kW" in status.text_content()
    assert hover(page, "branches", switch)[::2][:2] == [f"switch {switch}", "open"]

    width = "map => map.layout.xaxis.range[1] - map.layout.xaxis.range[0]"
    whole, dots = page.locator(MAP).evaluate(width), page.locator(f"{MAP} .point")
    assert dots.count() < 50
    for _ in range(12):
        page.mouse.wheel(0, -200)
    dots.nth(50).wait_for(state="attached")  # buses get their dots once few are in view
    page.wait_for_function(
        f"([map, most]) => ({width})(map) < most", arg=[page.query_selector(MAP), whole / 2]
    )
    page.get_by_role("button", name="Before").click()
    assert f"loss {run['default_loss_kw']:.2f} kW" in status.text_content()
    assert page.locator(MAP).evaluate(width) < whole / 2
    page.get_by_label("Find a bus or branch").fill(switch.upper())
    page.keyboard.press("Enter")
    assert hover(page, "branches", switch)[::2][:2] == [f"switch {switch}", "closed"]
    page.get_by_label("Next step").click()
    assert status.text_content().startswith("Step 1: close")
    page.get_by_label("Colour by").select_option("loading")
    assert page.locator(f"{MAP} .cbtitle").text_content() == "loading (%)"
    page.locator(MAP).dblclick()
    page.wait_for_function(
        f"([map, least]) => ({width})(map) > least", arg=[page.query_selector(MAP), whole * 0.99]
    )


def test_each_state_of_the_map_has_the_voltages_of_an_independent_sweep(dnrc, search):
    levels = "loads = [level(50%, 10 h), level(110%, 2 h)]"
    limits = "limits { voltage = 0.925 pu .. 1.05 pu }"
    run = search(
        IEEE33, "search = descent", "open = [7, 34, 35, 36, 37]", levels, limits, "fixed = [3]"
    )
    html, (data,) = reported(dnrc)
    assert "heaviest load level, 110%" in html and "best known" not in html
    assert (data["before"], len(data["states"])) == (1, 2 + len(run["switching_plan"]))
    opened = [named(data["branches"], state["open"]) for state in data["states"]]
    assert opened[:2] == [{"33", "34", "35", "36", "37"}, {"7", "34", "35", "36", "37"}]
    assert opened[-1] == set(run["open"])
    assert [b["name"] for b in data["branches"] if b.get("hold") == "fixed"] == ["3"]
    buses, branches, sources = case_tables("ieee33")
    buses = [(bus, 1.1 * p, 1.1 * q) for bus, p, q in buses]
    for state, ids in zip(data["states"], opened):
        loss_kw, lowest_pu = plain.sweep(buses, branches, sources, set(map(int, ids)), 12.66)[:2]
        assert f"loss {loss_kw:.2f} kW" in state["summary"]
        assert min(state["low"]) == pytest.approx(lowest_pu, abs=1e-4)
        assert state["badBuses"] == [bus for bus, pu in enumerate(state["low"]) if pu < 0.925]
    assert data["states"][0]["badBuses"] and not data["states"][-1]["badBuses"]
    ohms = sum(abs(complex(r, x)) for _, _, _, r, x, *_ in branches[:17])
    assert data["states"][0]["distance"][17] == pytest.approx(ohms, abs=1e-3)


def test_of_a_large_plan_only_before_and_after_are_solved(dnrc, search, monkeypatch):
    run = search(file(TESTS / "feeders/town.dss"), "search = descent")
    monkeypatch.setattr(readings, "MOST_WORK", 0)
    html, (data,) = reported(dnrc)
    assert ["low" in state for state in data["states"]] == [True, False, True]
    assert "only before and after are solved" in html
    assert f"loss {run['loss_kw']:.2f} kW" in data["states"][-1]["summary"]
    assert len({tuple(branch["at"]) for branch in data["branches"]}) == len(data["branches"])


def test_a_locked_switch_is_marked(dnrc, search):
    lock = "Edit SwtControl.T1 lock=yes"
    Path("locked.dss").write_text(f'Redirect "{TESTS / "feeders/town.dss"}"\n{lock}\n')
    search(file("locked.dss"), "search = distop")
    _, (data,) = reported(dnrc)
    assert [b["name"] for b in data["branches"] if b.get("hold") == "locked"] == ["T1"]


def test_buses_without_a_place_of_their_own_stand_apart(search):
    search(CIVANLAR, "search = distop")
    network = Store().network(Store().find("last")[0].trial.point.network_digest)
    given = [(7.8 + k // 2 * 1e-4, 48.3) if k % 3 else None for k in range(len(network.buses))]
    buses = tuple(bus._replace(position=place) for bus, place in zip(network.buses, given))
    layout = layout_of(network.model_copy(update={"buses": buses}), {"14", "15", "16"})
    assert layout.is_to_scale and np.isfinite(layout.places).all()
    assert len(np.unique(layout.places.round(3), axis=0)) == len(buses)


def test_an_n_1_study_is_one_table_with_maps_of_the_worst(dnrc, spec):
    lines = CIVANLAR, "search = descent", "sweep { outage = each }"
    runs = dnrc("run", spec(*lines), "--json", "--no-mlflow").json["runs"]
    assert dnrc("report", "--csv", "trace.csv").status == 0
    assert not Path(".dnrc/landscapes").exists()
    html, maps = reported(dnrc)
    assert "Best run" not in html and "best known" not in html
    assert all(run["id"] in html and run["id"] in Path("trace.csv").read_text() for run in runs)
    runs.sort(key=lambda run: (-run["unserved_kw"], -run["loss_kw"]))
    assert len(maps) == 5 < len(runs) and runs[0]["unserved"]
    for run, data in zip(runs, maps):
        before, isolated, after = (data["states"][place] for place in (0, 1, -1))
        assert not before["failed"] and not before["dead"] and isolated["dead"]
        assert named(data["branches"], after["failed"]) == set(run["outage"])
        assert named(data["buses"], after["dead"]) == {each["bus"] for each in run["unserved"]}
        assert [bus for bus, pu in enumerate(after["low"]) if pu is None] == after["dead"]
        assert f"loss {run['loss_kw']:,.2f} kW" in after["summary"]


def test_an_outage_that_leaves_no_supply_is_reported(dnrc, search):
    search(IEEE33, "search = descent", "outage = [1]")
    _, (data,) = reported(dnrc, "--figures", "figures")
    assert "32 buses without supply" in data["states"][-1]["summary"]


def test_runs_of_two_commands_under_other_loads_are_not_compared(dnrc, search):
    full = search(CIVANLAR, "search = descent")
    half = search(CIVANLAR, "search = descent", "loads = [level(50%, 1 h)]")
    html, maps = reported(dnrc, full["id"], half["id"])
    assert len(maps) == 2 and "<h2>Scenarios" in html and "Best run" not in html
    assert html.count("best known: 466.13 kW") == 1


@pytest.mark.parametrize("tradeoff", ["operations", "voltage"])
def test_the_front_and_the_bound_are_drawn(dnrc, search, monkeypatch, tradeoff):
    run = search(IEEE33, "search = descent", f"tradeoff = {tradeoff}")
    edit_result(monkeypatch, lower_bound_kw=131.5)
    figures = Report(Store(), Store().find("last"), ranks=False, notify=print).sections[0].figures
    lines = {line.get_label(): line.get_ydata()[0] for line in figures["loss"].axes[0].lines}
    assert lines["lower bound: 131.50 kW"] == 131.5 > figures["loss"].axes[0].get_ylim()[0]
    assert "best known: 139.55 kW" in lines
    across = "operations" if tradeoff == "operations" else "min_voltage_pu"
    drawn = figures["front"].axes[0].lines[0].get_xydata().tolist()
    assert drawn == sorted([point[across], point["loss_kw"]] for point in run["front"])
    assert len(drawn) > 1 and "--point N" in reported(dnrc)[0]


def test_a_users_own_oracle_is_not_shown_with_our_values(dnrc, spec):
    plan = dnrlang.compile(dnrlang.load(spec(CIVANLAR, "search = random")))
    dnrlang.run(plan, oracle=lambda opened, _: 400.0 + sum(map(int, opened)), mlflow=False)
    html, (data,) = reported(dnrc, "--figures", "figures")
    assert data["states"][0]["summary"] == "loss 445.00 kW"
    assert not any("low" in state for state in data["states"]) and "best known" not in html
    assert {path.name for path in Path("figures").iterdir()} == {"loss.png", "network.png"}


def test_a_result_without_step_0_or_an_order_is_drawn_from_its_start(dnrc, search, monkeypatch):
    run = search(IEEE33, "search = descent", "open = [7, 34, 35, 36, 37]")
    edit_result(monkeypatch, preparation=[], switching_plan=[])
    _, (data,) = reported(dnrc)
    _, before, after = (named(data["branches"], state["open"]) for state in data["states"])
    assert (before, after) == ({"7", "34", "35", "36", "37"}, set(run["open"]))
