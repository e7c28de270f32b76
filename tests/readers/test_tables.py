"""CSV and MATPOWER networks."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, FEEDERS, compiled, file
from scipy.optimize import fsolve

from dnrlang.readers.matpower import reader as matpower
from dnrlang.readers.tables import reader as csv_folder


def edited(name, change, encoding="utf-8"):
    shutil.copytree(CASES / "ieee69", "net", dirs_exist_ok=True)
    for path in Path("net").glob(name):
        path.write_bytes(change(path.read_text()).encode(encoding))
    return file("net")


def european(text):
    return text.replace(",", ";").replace(".", ",")


def quoted(text):
    return "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in row.split(",")) for row in text.split()
    )


def reordered(text):
    header, *rows = (",".join(row.split(",")[::-1]) for row in text.split())
    return "\n".join([header, *rows[::-1]])


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (european, "cp1252"),
        (lambda text: "sep=;\n" + european(text).replace("1244", "1.244,0"), "utf-8"),
        (lambda text: text.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (lambda text: "Réseau nord,,\n\n" + text.upper().replace("\n", ",,\n,,,\n"), "cp1252"),
        (lambda text: text.replace(",", " , ").replace("_", " ").replace("\n", "\r"), "utf-8-sig"),
        (
            lambda text: re.sub(
                ",1$", ",WAHR", re.sub(r"^(\d+),", r"\1.0,", text, flags=re.M), flags=re.M
            ),
            "utf-8",
        ),
        (quoted, "utf-8"),
        (reordered, "utf-8"),
    ],
)
def test_a_table_as_spreadsheets_save_it_reads_like_the_clean_one(change, encoding):
    clean = compiled('network = case("ieee69")').networks.keys()
    assert compiled(edited("*.csv", change, encoding)).networks.keys() == clean


@pytest.mark.parametrize(
    ("name", "row", "code"),
    [
        ("branches.csv", "7,3,9,1,1,1", "DNR303"),
        ("branches.csv", "74,3,,1,1,1", "DNR302"),
        ("branches.csv", "74,3,9,NaN,1,1", "DNR305"),
        ("branches.csv", "74,3,9,-1,1,1", "DNR305"),
        ("branches.csv", "74,3,9,1,1,perhaps", "DNR305"),
        ("branches.csv", "74,3,9,0,5,1,1", "DNR302"),
        ("buses.csv", "9,1,1,0", "DNR303"),
        ("buses.csv", "70,5,1,0", "DNR306"),
        ("buses.csv", "70,0,0,0", "DNR306"),
        ("buses.csv", "70,1e999,1,0", "DNR305"),
    ],
)
def test_a_bad_row_gets_a_located_error(dnrc, spec, name, row, code):
    (found,) = dnrc("lint", spec(edited(name, lambda text: text + row)), "--json").json
    line = len(Path("net", name).read_text().splitlines())
    assert (found["code"], found["file"], found["line"]) == (code, f"net/{name}", line)


def test_a_figure_that_could_mean_two_things_is_not_guessed(dnrc, spec):
    network = edited(
        "buses.csv", lambda text: re.sub(r"\.\d+", "", text).replace("1244", '"1,244"')
    )
    assert "a decimal mark or a thousands mark" in dnrc("lint", spec(network)).err


def test_an_oversized_file_is_refused(dnrc, spec, monkeypatch):
    for reader, path in (csv_folder, CASES / "ieee69"), (matpower, FEEDERS / "valley.m"):
        monkeypatch.setattr(reader, "MAX_NETWORK_BYTES", 1000)
        assert [found["code"] for found in dnrc("lint", spec(file(path)), "--json").json] == [
            "DNR102"
        ]


def valley_loss_kw(opened):
    """Solve the MATPOWER model's own equations, with the data typed in again."""
    buses = [900, 5, 20, 7, 31, 12, 44]
    branches = [
        (900, 20, 0.1 + 0.9j, 0, 0.98),
        (20, 7, 1 + 0.8j, 0.004, 1),
        (7, 31, 1.5 + 1.1j, 0, 1),
        (31, 12, 1.2 + 1.1j, 0, 1),
        (12, 44, 1.4 + 1j, 0, 1),
        (5, 44, 0.6 + 0.5j, 0.002, 1),
        (20, 12, 3 + 2.5j, 0, 1),
    ]
    lines = np.zeros((7, 7), dtype=complex)
    for row, (tail, head, z_ohm, b, tap) in enumerate(branches, 1):
        ends, y = [buses.index(tail), buses.index(head)], 12.1 / z_ohm * (row not in opened)
        own = y + 0.5j * b * (row not in opened)
        lines[np.ix_(ends, ends)] += [[own / tap**2, -y / tap], [-y / tap, own]]
    whole = lines + np.diag([0, 0, 0, 0.02j, 0.001, 0, 0])
    drawn = np.array([0, 0.5 + 0.18j, 0.9 - 0.05j, 0.15, 0.8 + 0.3j]) / 10

    def voltages(x):
        return np.array([1.02, 1, *(x[:5] + 1j * x[5:])])

    def mismatch(x):
        v = voltages(x)
        power = (v * (whole @ v).conj())[2:] + drawn
        return [*power.real, *power.imag[:3], abs(v[5]) - 0.995, power.imag[4]]

    v = voltages(fsolve(mismatch, [1] * 5 + [0] * 5, xtol=1e-12))
    return 1e4 * (v @ (lines @ v).conj()).real


@pytest.mark.parametrize("opened", [(6, 7), (4, 5), (3, 7), (7,)])
def test_a_matpower_case_has_the_loss_of_its_own_equations(dnrc, spec, opened):
    ids = ",".join(map(str, opened))
    flow = dnrc("eval", spec(file(FEEDERS / "valley.m")), "--open", ids, "--json").json
    assert flow["loss_kw"] == pytest.approx(valley_loss_kw(opened), rel=1e-5)
    assert flow["radial"] == (len(opened) == 2)


@pytest.mark.parametrize(
    ("statement", "code"),
    [
        ("s = scale_load(2, s);", "DNR307"),
        ("s.bus(:, PD) = rand(7, 1);", "DNR307"),
        ("if true, s.baseMVA = 1; end", "DNR307"),
        ("s.branch(7, :) = [];", "DNR307"),
        ("s.bus(99, PD) = 1;", "DNR307"),
        ("x = 1:1e12;", "DNR307"),
        ("x = " + "(" * 500 + "1" + ")" * 500, "DNR307"),
        ("s.dcline = [1 2 3];", "DNR307"),
        ("x = [1 2; 3];", "DNR302"),
    ],
)
def test_a_statement_that_is_not_understood_is_never_skipped(dnrc, spec, statement, code):
    text = (FEEDERS / "valley.m").read_text()
    Path("case.m").write_text(text + statement)
    (found,) = dnrc("lint", spec(file("case.m")), "--json").json
    assert (found["code"], found["line"]) == (code, text.count("\n") + 1)


def test_a_bad_matpower_row_is_located(dnrc, spec):
    Path("case.m").write_text(
        (FEEDERS / "valley.m").read_text().replace("7   31 1.5", "7   32 -1.5")
    )
    found = dnrc("lint", spec(file("case.m")), "--json").json
    assert [(each["code"], each["line"]) for each in found] == [("DNR304", 27), ("DNR305", 27)]


@pytest.mark.parametrize("head", ["function [s] = valley()", "function s = valley\ns = struct();"])
def test_other_function_heads_read_the_same(head):
    text = (FEEDERS / "valley.m").read_text()
    Path("case.m").write_text(text.replace("function s = valley", head))
    assert compiled(file("case.m")).networks == compiled(file(FEEDERS / "valley.m")).networks


def test_coordinates_do_not_decide_the_decimal_mark_of_the_loads():
    rows = "".join(f"{bus};1,200;0;1.5;0.5\n" for bus in range(1, 70))
    plan = compiled(edited("buses.csv", lambda _: f"bus;p_kw;q_kvar;x;y\n{rows}"))
    (network,) = plan.networks.values()
    assert (network.model.powers[1].load_kw, network.buses[1].position) == (1.2, (1.5, 0.5))
