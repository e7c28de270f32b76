"""The changed network, as its own tool solves it."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, FEEDERS, ROOT, engine_after

from dnrlang.diagnostics import DnrError, Source
from dnrlang.network.network import Network
from dnrlang.powerflow.flow import Operation, open_after
from dnrlang.powerflow.kinds import solver_for
from dnrlang.readers.table import read_network
from dnrlang.writers.table import changed_model, input_files

FAULTS = ROOT / "tests" / "faults"


def read(path, **arguments):
    """As the store gives it back."""
    network = read_network(Path(path), Source("spec").top, arguments)[0]
    return Network.model_validate_json(network.model_dump_json())


def loss_kw(network, operations=()):
    return solver_for(network).detail(open_after(network.branches, operations), 1.0).flow.loss_kw


def export(source, target, closing, opening, **arguments):
    """Write the model, and return the loss that a run would report."""
    network = read(source, **arguments)
    operations = [Operation("", name, name in opening) for name in (*closing, *opening)]
    for path, data in changed_model(network, operations, Path(source), Path(target)).items():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(data)
    return pytest.approx(loss_kw(network, operations), rel=1e-6)


def test_a_folder_of_tables_holds_all_that_was_read():
    expected_kw = export(CASES / "rbts2", "out", ["NO1"], ["D10"])
    before, after = read(CASES / "rbts2"), read("out")
    assert loss_kw(after) == expected_kw == pytest.approx(124.5053, abs=1e-4)
    assert after.buses == before.buses
    assert [b.id for b, c in zip(before.branches, after.branches) if b != c] == ["D10", "NO1"]
    assert "Billinton" in Path("out/meta.json").read_text()


def test_a_table_needs_no_arguments_again_and_holds_no_formula():
    Path("n.csv").write_text(
        "Name,From,To,R (pu),X (pu),P (MW),Q (MVAr),Qc (kvar),Status\n"
        "=a(),@src,Mühle,0.1,0.1,1,0.4,200,closed\nb,Mühle,-3,0.1,0.2,1,0.4,,closed\n"
        "c,@src,-3,0.1,0.1,,,,open\n",
        encoding="utf-8",
    )
    arguments = {"voltage_kv": 11, "base_kva": 1e4, "source_voltage_pu": 1.05}
    assert export("n.csv", "out", ["c"], ["b"], **arguments) == loss_kw(read("out"))
    for name in "branches", "buses":
        assert not re.search(r"(?m)(^|,)[=@-]", Path(f"out/{name}.csv").read_text("utf-8-sig"))


def test_an_opendss_script_runs_from_any_folder():
    shutil.copytree(FEEDERS, "my model")
    expected_kw = export("my model/town.dss", "out/changed.dss", ["T1"], ["S2"])
    Path("elsewhere").mkdir()
    for folder in "my model", "out":
        shutil.move(folder, "elsewhere")
    engine = engine_after("redirect elsewhere/out/changed.dss")
    assert engine.Circuit.Losses()[0] / 1e3 == expected_kw
    names = [path.name for path in input_files(Path("elsewhere/my model/town.dss"))]
    assert names == ["town.dss", "codes.dss"]


def matpower_kw(path):
    """Read the matrices without any arithmetic, and solve them with pandapower's PYPOWER."""
    from pandapower.converter.pypower import from_ppc

    pp = pytest.importorskip("pandapower")
    text = Path(path).read_text()
    case = {"baseMVA": float(re.search(r"baseMVA = (.*);", text)[1])}
    for name in "bus", "gen", "branch":
        rows = re.search(rf"(?s)mpc\.{name} = \[\n(.*?)\]", text)[1].splitlines()
        case[name] = np.array([row.strip(";").split() for row in rows], float)
    pp.runpp(net := from_ppc(case), numba=False, trafo_model="pi")
    return 1e3 * sum(net[f"res_{name}"].pl_mw.sum() for name in ("line", "trafo", "impedance"))


@pytest.mark.parametrize(("closing", "opening"), [(["7"], ["2"]), (["7"], ["2", "3"])])
def test_a_matpower_case_is_plain(closing, opening):
    text = (FAULTS / "matpower-switch-flags/f.m").read_text()
    text += "mpc.branch(:, 3) = mpc.branch(:, 3) / 2;\nmpc.gencost = [2 0 0 3 0 20 0];\n"
    Path("f.m").write_text(text + "mpc.bus_name = {'a; b'; 'it''s'};\n")
    expected_kw = export("f.m", "2 new.m", closing, opening)
    assert matpower_kw("2 new.m") == expected_kw == loss_kw(read("2 new.m"))
    written = Path("2 new.m").read_text()
    assert written.startswith("function mpc = case2_new\n")
    assert all(part in written for part in ("mpc.gencost", "'a; b';", "'it''s';"))


def test_the_switch_table_of_a_matpower_case_is_operated():
    source = FAULTS / "matpower-switch-table/closed.m"
    switches = [b for b in read(source).branches if b.id.startswith("switch.")]
    closing, opening = ([b.id for b in switches if b.is_open == s][:1] for s in (True, False))
    assert export(source, "new.m", closing, opening) == loss_kw(read("new.m"))


def pandapower_kw(net):
    pytest.importorskip("pandapower").runpp(net, numba=False)
    return 1e3 * sum(net[f"res_{name}"].pl_mw.sum() for name in ("line", "trafo", "trafo3w"))


@pytest.mark.parametrize("name", ["n.json", "n.xlsx"])
def test_a_pandapower_network_changes_only_in_its_switches(name):
    pp = pytest.importorskip("pandapower")
    import pandas as pd
    from pandapower.control import ConstControl
    from pandapower.io_utils import to_dict_of_dfs
    from pandapower.networks import simple_mv_open_ring_net

    net = simple_mv_open_ring_net()
    net.name, net.bus["geo"] = "Ring", json.dumps({"coordinates": [1.5, 2.0], "type": "Point"})
    ConstControl(net, "load", "p_mw", 0)
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    pp.to_json(net, "n.json")
    with pd.ExcelWriter("n.xlsx") as book:  # as `to_excel` does, but without XlsxWriter
        for sheet, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=sheet)
    (tie,) = net.switch.index[~net.switch.closed]
    expected_kw = export(name, "new.json", [str(tie)], ["3"])
    changed = pp.from_json("new.json")
    net.switch.loc[[tie, 3], "closed"] = True, False
    assert pp.toolbox.nets_equal(net, changed, exclude_elms=["std_types"])
    assert changed.std_types["line"] == net.std_types["line"]
    assert pandapower_kw(changed) == expected_kw


def test_pandapower_elements_without_a_switch_are_taken_out():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 10, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.create_line(net, 1, 3, 2, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_loads(net, [1, 2, 3], 3)
    pp.to_json(net, "n.json")
    expected_kw = export("n.json", "new.json", [], ["0", "trafo3w.0.lv"])
    assert pandapower_kw(pp.from_json("new.json")) == expected_kw


@pytest.mark.parametrize("name", ["fork.dss", "valley.m"])
def test_a_source_that_has_changed_is_refused(name):
    source = Path(shutil.copy(FEEDERS / name, name))
    network, text = read(source), source.read_text()
    source.write_text(text.replace("11", "12").replace("1e-3", "2e-3"))
    with pytest.raises(DnrError, match="has changed since the run"):
        changed_model(network, [], source, Path("out"))
    source.unlink()
    with pytest.raises(DnrError, match="is gone"):
        changed_model(network, [], source, Path("out"))


def test_the_input_files_of_tables_are_those_that_were_read():
    shutil.copytree(CASES / "ieee33", "net")
    Path("net/prices.csv").write_text("a,b\n1,2\n")
    for source in "net", "net/branches.csv":
        names = sorted(path.name for path in input_files(Path(source)))
        assert names == ["branches.csv", "buses.csv", "meta.json"]
