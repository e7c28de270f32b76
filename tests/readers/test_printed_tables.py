"""Tables as papers print them and utilities keep them. The losses are those of plain OpenDSS."""

import re
from pathlib import Path

import pytest

RING_KW, WITH_CAPACITOR_KW = 534.56, 411.44
LINE_HEAD = "No,From,To,R (ohm),X (ohm)"
LINES = [f"{k},{k},{k % 5 + 1},0.6,0.6" for k in range(1, 6)]
POWERS = [f"{500 * k},{300 * k}" for k in range(1, 5)]
LOADS = ["Bus,P (kW),Q (kvar)", *(f"{k},{power}" for k, power in enumerate(POWERS, 2))]
ONE_HEAD = f"{LINE_HEAD},P (kW),Q (kvar)"
ONE = [f"{line},{power}" for line, power in zip(LINES, POWERS)]
TIE = LINES[4]


def marked(heading, closed, opened):
    return [f"{ONE_HEAD},{heading}", *(f"{row},{closed}" for row in ONE), f"{TIE},,,{opened}"]


def with_loads(*rows):
    return [LINE_HEAD, *LINES[:4], *rows]


@pytest.fixture
def ask(dnrc, spec):
    def run(command, rows, *arguments):
        Path("f.csv").write_text("\n".join(rows), encoding="utf-8")
        inside = ", ".join(['"f.csv"', "voltage = 11 kV", *arguments])
        return dnrc(command, spec(f"network = file({inside})", "search = anneal"), "--json").json

    return run


@pytest.mark.parametrize(
    "rows",
    [
        # Which branches are ties.
        marked("Status", "Cerrado", "Abierto"),
        marked("Status", "C", "O"),
        marked("Switch type", "S", "T"),
        marked("Position", "closed", "open"),
        marked("Remarks", "main feeder", "Tie line"),
        marked("Active", "TRUE", "FALSE"),
        marked("Out of service", 0, 1),
        marked("Open/Closed", 1, 0),
        [ONE_HEAD, *ONE, "5*,5,1,0.6,0.6", "* Tie line"],
        [ONE_HEAD, *ONE, "Tie 1,5,1,0.6,0.6"],
        [ONE_HEAD, *ONE[:2], "Normally open", TIE, "Laterals", *ONE[2:]],
        with_loads("Ties", "Tie line,From,To,R (ohm),X (ohm)", "T1,5,1,1,1", "T2,4,1,1,1", *LOADS),
        with_loads("Ties", LINE_HEAD, "1,5,1,0.6,0.6", *LOADS),
        [f"{ONE_HEAD},Tie", *(f"{row},0" for row in ONE), f"{TIE},NaN,NaN,1"],
        # Headers.
        ["No,From,To,Impedance,,Load,", ",,,R,X,P,Q", ",,,(Ω),(Ω),kW,kvar", *ONE],
        with_loads(
            "Bus,Generation,,Load,",
            "No,kW,kvar,kW,kvar",
            *(f"{k},70,50,{500 * k - 430},{300 * k - 250}" for k in range(2, 6)),
        ),
        with_loads("Bus,Load,,Generator,", "No,kW,kvar,kW,kvar", *(f"{x},0,0" for x in LOADS[1:])),
        [ONE_HEAD, "(1),(2),(3),(4),(5),(6),(7)", *ONE],
        [f"{ONE_HEAD},Tie", ",,,,,,,1=open", *(f"{row},0" for row in ONE)],
        [
            "Bus to bus,R (ohm),X (ohm),End bus load (kW),End bus load (kvar)",
            *(f"{k}-{k + 1},0.6,0.6,{power}" for k, power in enumerate(POWERS, 1)),
        ],
        # Rows.
        [f"{ONE_HEAD},{ONE_HEAD}", f"{ONE[0]},{ONE[2]}", f"{ONE[1]},{ONE[3]}"],
        [ONE_HEAD, *ONE[:2], "Table 1 (continued)", ONE_HEAD, *ONE[2:]],
        [ONE_HEAD, "0,-,1,-,-,0,0", *ONE, "Total of the feeder,,,,,5000,3000", "Base kV,11"],
        with_loads(*LOADS, "Max,2000,1200"),
        with_loads(
            "Load ID,Bus,P (kW),Q (kvar)",
            *(f"{half}{k},{k + 1},{250 * k},{150 * k}" for k in range(1, 5) for half in "ab"),
        ),
        with_loads("Bus,P (kW),PF", *(f"{k + 1},{500 * k},0.8574929257 lag" for k in range(1, 5))),
        [LINE_HEAD, *LINES[3::-1], "Buses", "Bus,Type,x,y", "1,Slack,0,0", "Loads", *LOADS],
    ],
)
def test_it_is_the_ring(ask, rows):
    assert round(ask("eval", rows)["loss_kw"], 2) == RING_KW


@pytest.mark.parametrize(
    "rows",
    [
        [ONE_HEAD, *ONE[::-1]],
        marked("Switch", "", "NO"),
        with_loads(
            "Bus,P (kW),Blind (Mvar)", *(f"{k + 1},{500 * k},{0.3 * k}" for k in range(1, 5))
        ),
        [
            "Node,Parent,R (ohm),X (ohm),P (kW),Q (kvar)",
            "1,,,,0,0",
            *(f"{k + 1},{k},0.6,0.6,{power}" for k, power in enumerate(POWERS, 1)),
        ],
        [
            "Line,R (ohm),X (ohm),P (kW),Q (kvar)",
            *(f"{k}–{k + 1},0.6,0.6,{power}" for k, power in enumerate(POWERS, 1)),
        ],
    ],
)
def test_the_advice_makes_it_the_ring(ask, rows):
    (finding,) = ask("lint", rows)
    advice = re.search(r"add to `file\(\.\.\.\)`: `(.*?)`", finding["help"])[1]
    assert round(ask("eval", rows, advice)["loss_kw"], 2) == RING_KW


def test_a_slip_of_the_pen_opens_no_branch(ask):
    rows = [*marked("Status", "closed", "clsoed"), "6,2,4,1,1,,,closed"]
    assert "not `clsoed`" in ask("lint", rows)[0]["message"]


@pytest.mark.parametrize(("cell", "warns"), [(2, True), (1, False)])
def test_a_factor_that_is_not_used_is_warned_of(ask, cell, warns):
    found = ask("lint", marked("Parallel", cell, cell))
    assert any(each["code"] == "DNR360" for each in found) == warns


@pytest.mark.parametrize(
    "rows", [["Capacitors", "Bus,Q (kvar)", "5,1200"], ["Generators", LOADS[0], "5,0,1200"]]
)
def test_a_table_of_capacitors_or_generators_holds_no_loads(ask, rows):
    rows = with_loads(*rows, "Loads", *LOADS)
    assert round(ask("eval", rows)["loss_kw"], 2) == RING_KW
    (warning,) = (each for each in ask("lint", rows) if each["code"] == "DNR360")
    assert '"f.csv (2):" adds' in warning["help"]
    added = ask("eval", rows, 'columns = ["f.csv (2):"]')
    assert round(added["loss_kw"], 2) == WITH_CAPACITOR_KW


def test_prose_in_the_folder_is_no_table_of_loads(ask):
    Path("Readme.txt").write_text(
        "Bus data (Sbase = 1 MVA, Vbase = 11 kV)\nfirst column: its name\n"
    )
    Path("loads.txt").write_text("\n".join(LOADS[1:]))
    assert "loads.txt: it is a table with no header" in ask("lint", with_loads())[0]["message"]
