"""MATPOWER cases with other code in them, with generators off, and as `.mat` files."""

from pathlib import Path

import numpy as np
import pytest
from helpers import case_tables, file
from scipy.io import savemat

RING = """\
function mpc = ring
mpc.baseMVA = 10;
mpc.bus = [
 1 3 0 0 0 0 1 1 0 11 1 1.1 0.9;
 2 1 0.5 0.3 0 0 1 1 0 11 1 1.1 0.9;
 3 1 1 0.6 0 0 1 1 0 11 1 1.1 0.9;
 4 1 1.5 0.9 0 0 1 1 0 11 1 1.1 0.9;
 5 1 2 1.2 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1 10 1 10 0; 3 0 0 10 -10 1 10 0 10 0];
mpc.branch = [
 1 2 0.05 0.05 0 0 0 0 0 0 1;
 2 3 0.05 0.05 0 0 0 0 0 0 1;
 3 4 0.05 0.05 0 0 0 0 0 0 1;
 4 5 0.05 0.05 0 0 0 0 0 0 1;
 5 1 0.05 0.05 0 0 0 0 0 0 0;
];
"""
RING_KW = pytest.approx(540.45, abs=0.005)  # by pandapower


@pytest.fixture
def ring(spec):
    def write(code):
        Path("ring.m").write_text(RING + code)
        return spec(file("ring.m"), "search = exhaustive")

    return write


def test_a_reference_bus_whose_generator_is_off_is_no_source(dnrc, ring):
    outcome = dnrc("eval", ring("mpc.bus(3, 2) = 3;"), "--json")
    assert outcome.json["loss_kw"] == RING_KW
    assert "reference bus 3 has no generator in service" in outcome.err
    (found,) = dnrc("lint", ring("mpc.gen(1, 8) = 0;"), "--json").json
    assert (found["code"], found["line"]) == ("DNR302", 4)


def test_a_case_that_lists_no_generator_is_supplied_from_its_reference_bus(dnrc, ring):
    assert dnrc("eval", ring("mpc.gen = [];"), "--json").json["loss_kw"] == RING_KW


@pytest.mark.parametrize(
    "code",
    [
        "mpc.hourly = zeros(5, 2, 24);\nfigure; plot(mpc.bus(:, 3));",
        "[n, m] = size(mpc.bus); hold on\nresults = runpf(mpc); results.bus",
        "for k = 1:24\n if k > 2, mpc.shape(k) = mpc.bus(end, 3); else, y(k) = 0; end\nend",
        "names = ['ab'; 'cd']; clear names; x = load('other.mat');",
        "end\nfunction mpc = other\nmpc.baseMVA = 1;\nend",
        "function mpc = other\nmpc.baseMVA = 1;",
        "x = rand(1); x = 10; mpc.baseMVA = x;",
    ],
)
def test_code_that_cannot_touch_the_network_is_skipped_with_a_note(dnrc, ring, code):
    outcome = dnrc("eval", ring(code), "--json")
    assert outcome.json["loss_kw"] == RING_KW
    assert "note[DNR380]: skipped" in outcome.err


@pytest.mark.parametrize(
    "code",
    [
        "x = 1; x = rand(1); mpc.bus(2, 3) = x;",
        "x = 1; for k = 1:2, x = 2 * x; end, mpc.baseMVA = x;",
        "x = [1 2]; x(3) = 5; mpc.baseMVA = x(1, end);",
        "pi = rand(1); mpc.baseMVA = pi;",
        "for k = 1:5, mpc.bus(k, 3) = 0; end",
        "if (1) mpc.baseMVA = 1; end",
        "if 1, return, end, mpc.baseMVA = 1;",
        "try, scale_loads; end",
        "scale_loads",
        "scale_loads()",
        "eval('mpc.baseMVA = 1')",
        "load('other.mat')",
        "[a, mpc] = deal(1, 2);",
        "mpc.('baseMVA') = 1;",
        "mpc.baseMVA *= 2;",
        "mpc.baseMVA++;",
        "clear all",
        "halve(1); function halve(x), mpc.baseMVA = 5; end, end",
    ],
)
def test_code_that_could_touch_it_is_an_error(dnrc, ring, code):
    (found,) = dnrc("lint", ring(code), "--json").json
    assert (found["code"], found["line"]) == ("DNR307", 18)


def ieee33():
    loads, lines, _ = case_tables("ieee33")
    ohm = 12.66**2 / 10
    return {
        "version": "2",
        "baseMVA": np.uint8(10),
        "bus": [[b, 3 if b == 1 else 1, p / 1e3, q / 1e3, 0, 0, 1, 1, 0] for b, p, q in loads],
        "gen": np.array([[1, 0, 0, 10, 0, 1, 10, 1]], dtype=np.uint8),
        "branch": [[a, b, r / ohm, x / ohm, *[0] * 6, 1 - tie] for _, a, b, r, x, tie in lines],
    }


@pytest.mark.parametrize("name", ["mpc", "ans", None])
def test_ieee33_as_a_mat_file(dnrc, spec, name):
    savemat("f.mat", {name: ieee33()} if name else ieee33(), do_compression=name == "mpc")
    for opened, loss_kw in ("33,34,35,36,37", 202.68), ("7,9,14,32,37", 139.55):
        flow = dnrc("eval", spec(file("f.mat")), "--open", opened, "--json").json
        assert flow["loss_kw"] == pytest.approx(loss_kw, abs=0.005)


def test_a_bad_mat_file_gets_a_clear_error(dnrc, spec):
    def error():
        (found,) = dnrc("lint", spec(file("f.mat")), "--json").json
        return f"{found['code']} {found['message']}"

    case = ieee33()
    case["branch"][6][2] = -1
    savemat("f.mat", {"mpc": case})
    assert error() == "DNR305 matrix `branch`, cells A7:K7: branch 7 has a negative resistance"
    Path("f.mat").write_bytes(Path("f.mat").read_bytes()[:900])
    assert error().startswith("DNR302")
    Path("f.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    assert error().startswith("DNR307")
    savemat("f.mat", {"a": case, "b": case})
    assert "several cases: a, b" in error()
    savemat("f.mat", {"mpc": case, "padding": np.zeros((8200, 1000))}, do_compression=True)
    assert error().startswith("DNR102")
