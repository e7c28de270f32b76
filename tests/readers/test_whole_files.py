"""Nothing electrical in a file is dropped in silence. Losses are from pandapower or OpenDSS."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
import xlwt
from helpers import ROOT, engine_after
from pandapower.io_utils import to_dict_of_dfs
from scipy.io import savemat
from small_feeders import demo, loss_kw, plain, ring, saved
from workbooks import write_workbook

from dnrlang.diagnostics import InputError, Source
from dnrlang.powerflow.kinds import solver_for
from dnrlang.readers.profiles.table import read_profile
from dnrlang.readers.table import read_network

FAULTS = ROOT / "tests/faults"
NOWHERE = Source("s.dnr").top
FLAGS = (FAULTS / "matpower-switch-flags/f.m").read_text()
PLAIN_CASE = FLAGS.partition("%column_names%")[0]


def read(path, **arguments):
    network, notes = read_network(Path(path).resolve(), NOWHERE, arguments)
    return network, "\n".join(f"{note.code.id} {note.message}" for note in notes)


def case(text):
    Path("f.m").write_text(text)
    return read("f.m")


def as_given(network):
    return frozenset(branch.id for branch in network.branches if branch.is_open)


def solved(network, profile=None):
    loading = 1.0
    if profile:
        Path("p.csv").write_text(profile)
        loading = read_profile(Path("p.csv"), NOWHERE, network)[0].loading(0)
    return solver_for(network).detail(as_given(network), loading)


@pytest.mark.parametrize(
    ("name", "before_kw", "after_kw"),
    [
        ("matpower-switch-flags", 154.66, 128.38),
        ("matpower-switch-table", 154.66, 62.50),
        ("matpower-island", 154.66, 73.54),
        ("dss-named-txt", 104.48, 15.57),
        ("pandapower-workbook", 39.74, 33.37),
    ],
)
def test_a_file_gives_its_own_programs_losses(dnrc, name, before_kw, after_kw):
    (run,) = dnrc("run", FAULTS / name / "s.dnr", "--json", "--no-mlflow").json["runs"]
    assert (run["default_loss_kw"], run["loss_kw"]) == pytest.approx(
        (before_kw, after_kw), abs=0.01
    )
    assert run["unserved_kw"] == 500 * (name == "matpower-island")


def test_a_closed_switch_supplies_its_bus():
    network, _ = read(FAULTS / "matpower-switch-table/closed.m")
    moved, _ = case(PLAIN_CASE + "mpc.branch(7, 11) = 0; mpc.bus(3, 3:4) = [1.6 0.7];")
    assert solved(network).flow.loss_kw == pytest.approx(solved(moved).flow.loss_kw, rel=1e-5)


def test_switches_on_a_loop_are_all_that_may_be_operated():
    network, _ = case(PLAIN_CASE + "mpc.switch = [2 6 0 0 1 4 1; 3 7 0 0 0 0 1; 4 7 0 0 1 0 0];")
    assert [(b.id, b.kind, b.is_open, b.rating_kva) for b in network.branches[-3:]] == [
        ("switch.1", "switch", False, 4000),
        ("switch.2", "switch", True, 0),
        ("switch.3", "out_of_service", True, 0),
    ]


def test_added_columns_are_read_from_any_table_also_between_braces():
    rows = "".join(f"'a; %b' {k % 2} 2.5 % remark\n" for k in range(7))
    table = f"%column_names% name is_switch c_rating_a\nmpc.branch_data = {{\n{rows}}};"
    network, notes = case(PLAIN_CASE + table)
    assert [b.id for b in network.branches if b.kind == "switch"] == ["2", "4", "6"]
    assert {branch.rating_kva for branch in network.branches} == {2500}
    assert notes == "DNR380 not used: `name` in `branch_data`"
    with pytest.raises(InputError, match="must have 7 rows"):
        case(FLAGS.replace(" 1 0;\n];", "];"))


def test_each_field_that_is_not_used_is_named():
    assert case(PLAIN_CASE)[1] == ""
    fields = "storage = [2 1]", "switch = [3 4]", "gencost = [2 0]", "mine = rand(1)", "dcline = []"
    _, notes = case(PLAIN_CASE + "".join(f"mpc.{field};\n" for field in fields))
    assert "DNR360 not used, though it looks electrical: `storage`, `switch`" in notes
    assert "DNR380 not used: `mine`, `gencost`" in notes
    buses = [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 11, 1, 1, 1],
        [2, 1, 1, 0, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.95],
    ]
    fields = {"baseMVA": 10, "bus": buses, "gen": [], "branch": [[1, 2, 0.1, 0.1, *[0] * 6, 1]]}
    savemat("f.mat", {"mpc": fields | {"branch_extensions": [[1, 1]], "areas": {"a": 1}}})
    assert read("f.mat")[1].splitlines() == [
        "DNR380 matrix `bus`: the file's own limits are not applied: `VMIN` 0.95",
        "DNR360 not used, though it looks electrical: `branch_extensions`",
        "DNR380 not used: `areas`",
    ]


@pytest.mark.parametrize("name", ["Master", "Master.dat", "Master.csv", "Master.m", "Master.inc"])
def test_a_script_and_its_parts_may_have_any_ending(name):
    folder = FAULTS / "dss-named-txt"
    shutil.copyfile(folder / "Data/lines.dss", "lines.tab")
    text = (folder / "Master.txt").read_text().replace("Data/lines.dss", "lines.tab")
    Path("circuit.txt").write_text(text)
    Path(name).write_text("! The study\nCompile (circuit.txt)\n", encoding="utf-16")
    assert read(name)[0].digest == read(folder / "Master.txt")[0].digest


def to_excel(net):
    """As pandapower's own, which needs XlsxWriter."""
    with pd.ExcelWriter("net.xlsx", engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    return "net.xlsx"


def test_a_pandapower_workbook_keeps_its_transformers_and_options():
    net = ring(station=True)
    net.f_hz, net.trafo["tap_pos"] = 60.0, 2.0
    pp.set_user_pf_options(net, trafo_model="pi")
    network, _ = read(to_excel(net))
    assert solved(network).flow.loss_kw == pytest.approx(loss_kw(net, [4]), rel=1e-7)
    book = openpyxl.load_workbook("net.xlsx")
    book["load"]["D3"] = "0,4 MW"
    book.save("net.xlsx")
    with pytest.raises(InputError, match="sheet `load`, cell D3: `p_mw` must be a number"):
        read("net.xlsx")


def test_disconnectors_limits_and_derating_of_a_pandapower_network():
    net = ring(station=True)
    net.switch.loc[[0, 1, 4], "type"] = "DS"
    breaker = pp.create_switch(net, 1, 1, "l", type="CB")
    net.trafo["df"], net.line["max_loading_percent"] = 0.8, 70.0
    saved(net)
    network, notes = read("net.json")
    assert [branch.id for branch in network.branches if branch.is_disconnector] == ["0", "4"]
    assert network.branches[network.find_branch("1")].id == str(breaker)
    assert network.branches[network.find_branch("trafo.0")].rating_kva == 20_000
    assert notes.endswith("limits are not applied: `line.max_loading_percent` 70")


def test_pandapower_storage_follows_its_column_and_no_other():
    net = ring()
    pp.create_storage(net, 2, 0.1, 5, name="Battery")
    saved(net)
    network, _ = read("net.json")
    net.load["scaling"] = 0.5
    by_bus = "hour,bus 1,bus 2,bus 3,bus 4\n0,0.5,0.5,0.5,0.5"
    assert solved(network, by_bus).flow.loss_kw == pytest.approx(loss_kw(net, [4]))
    for heading, p_mw in ("storage.0 (MW)", 0.5), ("battery (MW)", -0.5):
        net.storage["p_mw"] = p_mw
        found = solved(network, f"hour,load,{heading}\n0,0.5,{p_mw}")
        assert found.flow.loss_kw == pytest.approx(loss_kw(net, [4]))


def plain_loss_kw(*commands):
    return pytest.approx(plain(*commands).Circuit.Losses()[0] / 1e3, rel=1e-5)


@pytest.mark.parametrize("kw", [400, -400])
def test_opendss_storage_follows_its_column_though_it_is_full(kw):
    demo("New Storage.a3 bus1=a3 kv=11 kwrated=500 kva=500 kwhrated=1000")
    found = solved(read("m.dss")[0], f"hour,storage.a3 (kW)\n0,{kw}")
    twin = f"New Generator.g bus1=a3 kv=11 kw={kw} kvar=0"
    assert found.flow.loss_kw == plain_loss_kw("Disable Storage.a3", twin)


def test_load_that_has_grown_is_unserved_in_full(dnrc):
    found = dnrc("eval", FAULTS / "load-growth/s.dnr", "--json").json
    assert found["unserved_kw"] == pytest.approx(805.3, abs=0.05)


def test_a_profile_in_kw_replaces_the_models_own_multipliers():
    demo(
        "New Growthshape.own npts=3 year=[2 4 9] mult=[1.02 1.05 2]",
        "Edit Load.a2 growth=own status=fixed",
        "New Generator.g bus1=a2 kv=11 kw=400 pf=1",
        "New PVSystem.p bus1=a3 kv=11 pmpp=600 kva=600 %pmpp=50",
        "Set loadmult=0.5 genmult=0.25 %growth=10 year=6",
    )
    network, _ = read("m.dss")
    drawn_kw = solved(network).loads_kw
    assert [bus.load_kw for bus in network.buses] == pytest.approx(drawn_kw, rel=1e-6)
    found = solved(
        network, "hour,a1 (kW),a2 (kW),a3 (kW),b1 (kW),g (kW),p (kW)\n0,500,600,900,300,400,600"
    )
    as_written = "Set loadmult=1 genmult=1 year=0", "Edit PVSystem.p %pmpp=100"
    assert found.flow.loss_kw == plain_loss_kw(*as_written)
    assert solved(network, "hour,load,generation\n0,1,1").flow.loss_kw == plain_loss_kw()


def test_an_opendss_rating_holds_at_both_terminals():
    Path("m.dss").write_text(
        "New Circuit.c basekv=33 bus1=s\n"
        "New Transformer.t buses=[s a] kvs=[33 11] kvas=[1000 1000] taps=[1 0.9] xhl=5\n"
        "New Line.cable bus1=a bus2=b r1=0.1 x1=0.1 c1=8000 c0=8000 normamps=50\n"
        "New Load.b bus1=b kv=11 kw=600 kvar=600 vminpu=0.7\n"
        "Set voltagebases=[33 11] normvminpu=0.93\nCalcVoltageBases"
    )
    engine = engine_after(f'redirect "{Path("m.dss").resolve()}"', "set tolerance=1e-8", "solve")
    expected = []
    for name, rated_a in ("line.cable", 50), ("transformer.t", 1100 / 11 / np.sqrt(3)):
        engine.Circuit.SetActiveElement(name)
        far_a = np.reshape(engine.CktElement.CurrentsMagAng()[::2], (2, -1))[1]
        expected.append(100 * far_a.max() / rated_a)
    network, notes = read("m.dss")
    found = solved(network)
    assert found.loadings_percent == pytest.approx(expected, rel=1e-5)
    assert found.flow.max_loading_percent == found.loadings_percent.max()
    assert "limits are not applied: `NormVminpu` 0.93" in notes


def test_a_generator_that_loses_its_supply_holds_no_voltage():
    demo("New Generator.g bus1=a3 kv=11 kw=500 model=3 maxkvar=900 minkvar=-900")
    network, _ = read("m.dss")
    oracle = solver_for(network)
    cut_off = oracle.detail(frozenset({"sa", "tie"}), 1.0).flow
    assert cut_off.loss_kw == plain_loss_kw("Disable Generator.g", "Open Line.sa 1")
    assert "maxiterations=1000" in oracle.settings()  # for when it has a supply again
    net = ring()
    pp.create_gen(net, 4, 1, 1.0)
    saved(net)
    cut_off = solver_for(read("net.json")[0]).detail(frozenset({"2", "4"}), 1.0).flow
    net.gen["in_service"] = False
    assert cut_off.loss_kw == pytest.approx(loss_kw(net, [2, 4]))
    assert cut_off.voltages_pu[4, 0] == 0


ROWS = [
    ("From", "To", "R (%)", "X (%)", "P (kW)", "Q (kvar)"),
    (1, 2, 5, 4, 500, 200),
    (2, 3, 6, 4, 300, 100),
]
ARGUMENTS = {"voltage_kv": 11, "base_kva": 10_000}


def hide_in_xlsx():
    book = openpyxl.load_workbook(write_workbook("net.xlsx", {"net": ROWS}))
    sheet = book["net"]
    sheet.row_dimensions[3].hidden = sheet.column_dimensions["E"].hidden = True
    sheet["C2"].value, sheet["C2"].number_format = 0.05, "0.0%"
    sheet["D2"].number_format = '0"%"'
    book.save("net.xlsx")


def hide_in_xls():
    book = xlwt.Workbook()
    sheet = book.add_sheet("net", cell_overwrite_ok=True)
    for line, row in enumerate(ROWS):
        for column, value in enumerate(row):
            sheet.write(line, column, value)
    sheet.write(1, 2, 0.05, xlwt.easyxf(num_format_str="0%"))
    sheet.row(2).hidden = sheet.col(4).hidden = True
    book.save("net.xls")


def hide_in_ods():
    with zipfile.ZipFile(write_workbook("net.ods", {"net": ROWS})) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    hidden = 'table:visibility="collapse"'
    columns = (
        f'<table:table-column table:number-columns-repeated="4"/><table:table-column {hidden}/>'
    )
    text = parts["content.xml"].replace(
        '"float" office:value="5"', '"percentage" office:value=".05"'
    )
    start, *rows, last = text.split("<table:table-row")
    parts["content.xml"] = "<table:table-row".join([start + columns, *rows, f" {hidden}{last}"])
    with zipfile.ZipFile("net.ods", "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)


@pytest.mark.parametrize("write", [hide_in_xlsx, hide_in_xls, hide_in_ods])
def test_hidden_cells_get_a_note_and_a_percentage_counts_as_shown(write):
    write()
    (path,) = Path().glob("net.*")
    network, notes = read(path, **ARGUMENTS)
    assert "sheet `net`: hidden, but read: row 3; column E" in notes
    assert network.digest == read(write_workbook("plain.xlsx", {"a": ROWS}), **ARGUMENTS)[0].digest


def test_a_hidden_sheet_gets_a_note():
    book = openpyxl.load_workbook(write_workbook("net.xlsx", {"About": [["Ring"]], "net": ROWS}))
    book["net"].sheet_state = "hidden"
    book.save("net.xlsx")
    assert "hidden, but read: the whole sheet" in read("net.xlsx", **ARGUMENTS)[1]
