import csv
from collections import Counter
from pathlib import Path

import numpy as np
import plain
import pytest
from helpers import case_tables, journal_paths, records, use, write_network

from dnrlang.grid.formats import oracle_for
from dnrlang.report import landscape
from dnrlang.report.curves import top_mass_percent
from dnrlang.report.page import Report
from dnrlang.runtime.store.folder import Store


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
    oracle = oracle_for(group.problem.graph.network)
    solved = [oracle(frozenset(map(str, opened)), 1.0).loss_kw for opened in ranks]
    assert group.landscape.ranks(np.array(solved)).tolist() == list(ranks.values())
    assert journal_paths()[0].read_bytes() == before


def test_in_a_browser_the_report_is_whole_and_names_stay_text(dnrc, spec, page):
    buses, branches, sources = case_tables("civanlar14")
    names = {3: "<img src=x onerror=alert(1)>", 4: r"$\nope$ & </svg>", 5: "Süd 北"}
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
    assert page.locator("script, img, b").count() == 0
    assert page.locator("h1").text_content() == "<b>bold</b>"
    assert all(svg.bounding_box()["height"] > 200 for svg in page.locator("figure svg").all())
    assert all(name in page.locator("figure.network").text_content() for name in names.values())
    assert "window boundaries" in page.locator("figure.loss").text_content()
    assert formula in page.locator("dl").text_content()

    figures = {path.name: path.read_bytes()[:4] for path in Path("png").iterdir()}
    assert figures == {
        f"{n}.png": b"\x89PNG" for n in ("loss", "rank", "mass", "voltage", "network")
    }
    dnrc("export", "last", "--csv", "plan.csv")
    trace, plan = (
        list(csv.reader(Path(n).read_text("utf-8-sig").splitlines())) for n in ("t.csv", "plan.csv")
    )
    assert len(trace) == 1 + sum(run["solves"] for run in runs)
    assert not any(cell.startswith("=") for row in trace + plan for cell in row)
    assert f"'{formula}" in [row[2] for row in plan]
