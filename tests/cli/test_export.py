"""What a run hands on: its order, its workbook and its changed model."""

import shutil
from pathlib import Path

import openpyxl
import pandapower as pp
import pytest
from helpers import FEEDERS, engine_after, fault, file, write_network


def test_the_order_is_in_the_utilitys_names_and_marks_parallel_sources(dnrc, spec):
    printed = dnrc("run", spec(fault("switch-names")), "--no-mlflow").out
    closing, opening = (" ".join(x.split()) for x in printed.splitlines() if x.startswith("  1  "))
    assert closing.startswith("1 close NOP-0815 ")
    assert opening.startswith("1 open CB-N1 ")
    assert "PARALLELS TWO SOURCES" in closing
    run = dnrc("run", "study.dnr", "--no-mlflow", "--json").json["runs"][0]
    [step] = run["switching_plan"]
    assert (step["close"], step["open"], step["parallels_sources"]) == ("2", "0", True)
    assert run["names"]["2"] == "NOP-0815"
    assert dnrc("eval", "study.dnr", "--open", "CB-N1", "--json").json["open"] == ["0"]


def test_the_changed_model_has_the_reported_loss_in_its_own_tool(dnrc, search):
    run = search(fault("switch-names"))
    assert dnrc("export", "last", "--model", "changed.json").status == 0
    pp.runpp(net := pp.from_json("changed.json"), numba=False)
    loss_kw = 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    assert loss_kw == pytest.approx(run["loss_kw"], rel=1e-4)
    run = search(file(FEEDERS / "town.dss"), "search = anneal", 'outage = ["S2"]')
    assert dnrc("export", "last", "--model", "changed.dss").status == 0
    engine = engine_after("redirect changed.dss", "solve")
    assert engine.Circuit.Losses()[0] / 1e3 == pytest.approx(run["loss_kw"], rel=1e-3)


@pytest.mark.parametrize("option", ["--model", "--xlsx", "--csv", "--table"])
def test_no_export_overwrites_the_model_that_was_read(dnrc, search, option):
    before = Path(shutil.copy(FEEDERS / "valley.m", "v.m")).read_bytes()
    search(file("v.m"), "search = anneal")
    outcome = dnrc("export", "last", option, "./v.m")
    assert (outcome.status, Path("v.m").read_bytes()) == (2, before)


def test_a_workbook_has_its_sheets_and_keeps_names_as_text(dnrc, spec):
    buses = [(1, 0, 0), (2, 900, 300), (3, 800, 200)]
    branches = [("007", 1, 2, 2, 1, 0), ("=1+1", 2, 3, 2, 1, 0), ("1-2", 1, 3, 1, 1, 1)]
    path = spec(write_network("n", buses, branches), "search = exhaustive", "seeds = 1..2")
    dnrc("run", path, "--no-mlflow")
    assert dnrc("export", "last", "--xlsx", "out.xlsx").status == 0
    book = openpyxl.load_workbook("out.xlsx")
    assert book.sheetnames == ["Summary", "Order", "Feeders", "Breaches", "Table"]
    assert all(sheet.freeze_panes for sheet in book)
    cells = {cell.value: cell.data_type for row in book["Order"] for cell in row}
    assert (cells["=1+1"], cells["1-2"]) == ("s", "s")
