"""Tables with their authors' own headings, units and layout. Losses are those of plain OpenDSS."""

import csv
import json
import math
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest
from helpers import CASES, FEEDERS, case_tables
from workbooks import write_workbook

import dnrlang
from dnrlang.diagnostics import InputError, Source
from dnrlang.plan.starter import starter_spec
from dnrlang.readers.cases import case_names
from dnrlang.readers.table import read_case, read_network
from dnrlang.tabular.table import read_tables

PLAIN = "id,from_bus,to_bus,r_ohm,x_ohm,normally_open"
LINES = [(k, k, k % 5 + 1, 0.6, 0.6, int(k == 5)) for k in range(1, 6)]
BUSES = "bus,p_kw,q_kvar"
LOADS = [(k + 1, 500 * k, 300 * k) for k in range(5)]
BESIDE = [(*line[:5], *load[1:]) for line, load in zip(LINES, [*LOADS[1:], (1, None, None)])]
RING_KW = 534.56
VOLTAGE = "voltage = 11 kV"


def table(name, header, rows, delimiter=","):
    with Path(name).open("w", newline="", encoding="utf-8") as text:
        csv.writer(text, delimiter=delimiter).writerows([header.split(",")] * bool(header) + rows)


def ring(header=PLAIN, lines=LINES, buses=BUSES, loads=LOADS, **meta):
    table("branches.csv", header, lines)
    table("buses.csv", buses, loads)
    Path("meta.json").write_text(json.dumps({"base_kv": 11, "sources": ["1"], **meta}))


def network(path, *arguments):
    return f"network = file({', '.join([json.dumps(str(path)), *arguments])})"


@pytest.fixture
def lint(dnrc, spec):
    """Gives the findings about a file, by code."""

    def run(*arguments):
        found = {}
        for each in dnrc("lint", spec(network(*arguments), "search = anneal"), "--json").json:
            found.setdefault(int(each["code"][3:]), []).append(each)
        return found

    return run


@pytest.fixture
def loss(dnrc, spec):
    def run(*arguments, opened=()):
        flags = ("--open", ",".join(map(str, opened))) if opened else ()
        return round(dnrc("eval", spec(network(*arguments)), *flags, "--json").json["loss_kw"], 2)

    return run


def said(found, code):
    return " ".join(each["message"] for each in found[code])


def advised(finding):
    return re.search(r"add to `file\(\.\.\.\)`: `(.*?)`", finding["help"])[1]


def losses(run):
    return round(run["default_loss_kw"], 2), round(run["loss_kw"], 2)


def test_the_file_that_is_named_is_the_one_read(loss):
    ring()
    table("branches_new.csv", PLAIN, [(*line[:3], 1.2, 1.2, line[5]) for line in LINES])
    assert (loss("branches_new.csv"), loss(".")) == (1738.63, RING_KW)
    table("buses_new.csv", BUSES, [(bus, 0, 0) for bus, *_ in LOADS])
    assert loss("buses_new.csv") == 0


def test_switches_ratings_and_capacitors_are_read_under_other_headings(search):
    lines = [(*line, int(line[0] > 3), 50 if line[5] else 400) for line in LINES]
    loads = [(*load, 1200 * (load[0] == 5)) for load in LOADS]
    ring(f"{PLAIN},switch,rating_a", lines, f"{BUSES},cap_kvar", loads)
    digest = read_network(Path(), Source("").top)[0].digest
    ring(f"{PLAIN},is_switch,Imax (A)", lines, f"{BUSES},Qc (kvar)", loads)
    run = search(network("."), "search = exhaustive")
    assert (losses(run), run["open"]) == ((411.44, 151.55), ["4"])
    assert read_network(Path(), Source("").top)[0].digest == digest


def test_common_headers(search, lint):
    ring(
        "Branch No,Sending node,Receiving node,R (ohm),X (ohm),Tie",
        buses="Bus No,PL (kW),QL (kVAr)",
    )
    assert losses(search(network("."), "search = exhaustive")) == (RING_KW, 127.81)
    assert "`Sending node` is from_bus" in said(lint("."), 390)


def test_one_table_with_the_loads_beside_the_branches(search, lint):
    table(
        "feeder.csv", "Branch,Sending node,Receiving node,R (ohm),X (ohm),P (kW),Q (kVAr)", BESIDE
    )
    run = search(network("feeder.csv", VOLTAGE), "search = exhaustive", "open = [5]")
    assert losses(run) == (RING_KW, 127.81)
    assert "the source is taken to be bus 1" in said(lint("feeder.csv", VOLTAGE), 391)


def test_a_bus_with_no_row_has_no_load_and_is_listed(search, lint):
    ring(loads=LOADS[1:])
    assert losses(search(network("."), "search = exhaustive")) == (RING_KW, 127.81)
    ring(lines=[*LINES, (6, 3, "Mil", 1, 1, 0)])
    assert "bus Mil" in said(lint("."), 391)


def test_a_bare_matrix_is_a_table_with_no_header(lint):
    Path("ring.m").write_text("1 1 2 0.6 0.6\n2 2 3 0.6 0.6\n3 3 1 0.6 0.6\n")
    (finding,) = lint("ring.m")[320]
    assert "a table with no header" in finding["message"]
    assert (
        advised(finding) == f'{VOLTAGE}, columns = ["id", "from_bus", "to_bus", "r_ohm", "x_ohm"]'
    )
    assert min(lint("ring.m", advised(finding))) >= 350


def ieee33_in_one_table(kw=1):
    loads, lines, _ = case_tables("ieee33")
    by_bus = {bus: (round(p * kw, 9), round(q * kw, 9)) for bus, p, q in loads}
    return [
        (*line[:5], *((None, None) if line[5] else by_bus[line[2]]), 1 - line[5]) for line in lines
    ]


def two_sheets(name):
    loads, lines, _ = case_tables("ieee33")
    header = "Line", "From", "To", "R (Ω)", "X (Ω)", "Tie"
    sheets = {
        "About": [["Baran and Wu"]],
        "A": [("Node", "kW", "kVAr"), *loads],
        "B": [header, *lines],
    }
    return write_workbook(name, sheets)


def one_sheet(name):
    header = "No.", "From bus", "To bus", "R (ohm)", "X (ohm)", "PL (kW)", "QL (kVAr)", "Status"
    total = "Total", None, None, None, None, 3715, 2300
    rows = [["Table 1: the 33-bus feeder"], [], header, *ieee33_in_one_table(), total]
    return write_workbook(name, {"Data": [(None, *row) for row in rows]})


def in_megawatts(name):
    table(name, "id,from,to,r_ohm,x_ohm,P (MW),Q (MVAr),in_service", ieee33_in_one_table(1e-3))
    return name


@pytest.mark.parametrize(
    ("write", "name"),
    [
        *((two_sheets, f"f.{suffix}") for suffix in ("xlsx", "xls", "ods")),
        (one_sheet, "f.xlsx"),
        (in_megawatts, "f.csv"),
        (in_megawatts, "text.xls"),
    ],
)
def test_ieee33_in_other_layouts_is_the_shipped_network(loss, write, name):
    arguments = write(name), "voltage = 12.66 kV"
    assert (loss(*arguments), loss(*arguments, opened=(7, 9, 14, 32, 37))) == (202.68, 139.55)
    read, notes = read_network(Path(name), Source("").top, {"voltage_kv": 12.66})
    assert read.digest == read_case("ieee33", Source("").top)[0].digest
    assert {note.severity for note in notes} == {"note"}


def test_shipped_cases_give_no_note_but_their_caveat():
    notes = [note for name in case_names() for note in read_case(name, Source("").top)[1]]
    assert {note.code.id for note in notes} == {"DNR382"}


KVA = [(bus, math.hypot(p, q), 5 / math.hypot(5, 3)) for bus, p, q in LOADS]


@pytest.mark.parametrize(
    ("files", "arguments"),
    [
        ({"buses": "Bus,S (kVA),PF", "loads": KVA}, ()),
        (
            {"buses": "Bus,Load (kW),cos φ (%)", "loads": [(b, s * f, 100 * f) for b, s, f in KVA]},
            (),
        ),
        (
            {
                "buses": "node,Pd [W],Qd [var]",
                "loads": [(b, 1e3 * p, 1e3 * q) for b, p, q in LOADS],
            },
            (),
        ),
        (
            {"buses": "Bus,kVA", "loads": [row[:2] for row in KVA]},
            ['columns = ["buses.csv:", "bus", "s_kva pf 0.8574929257"]'],
        ),
        (
            {
                "header": "Name,Bus1,Bus2,R (ohm/km),X (ohms per km),Open,Length (m)",
                "lines": [(*line[:3], 0.3, 0.3, line[5], 2000) for line in LINES],
            },
            (),
        ),
        (
            {
                "header": "id,F_BUS,T_BUS,r (p.u.),x (%),State",
                "lines": [(*n[:3], 0.6 / 12.1, 60 / 12.1, "NO" if n[5] else "NC") for n in LINES],
            },
            ["base = 10 MVA"],
        ),
    ],
)
def test_units_are_honoured(loss, files, arguments):
    ring(**files)
    assert loss(".", *arguments) == RING_KW


def stacked(name):
    rows = [["Lines"], PLAIN.split(","), *LINES, [], ["Loads"], BUSES.split(","), *LOADS]
    table(name, "", [*rows, (None, 5000, 3000), ["Source: our own survey"]])


def with_a_row_of_units(name):
    head = ("Branch", "From", "To", "R", "X", "P", "Q"), ("No.", "", "", "ohm", "ohm", "kW", "kvar")
    table(name, "", [*head, *BESIDE[:4], ["Tie lines"], BESIDE[4]], ";")


def side_by_side(name):
    table(
        name, f"{PLAIN},,{BUSES}", [(*line, None, *load) for line, load in zip(LINES, LOADS[::-1])]
    )


def parted_by_blanks(name):
    rows = [
        " ".join(str(cell) for cell in (*b[:5], n[5], *b[5:]) if cell is not None)
        for b, n in zip(BESIDE, LINES)
    ]
    Path(name).write_text("% No From To R (ohm) X (ohm) Tie P(kW) Q(kvar)\n" + ";\n".join(rows))


def ties_on_their_own_sheet(name):
    header = "From", "To", "R (ohm)", "X (ohm)"
    lines = [line[1:5] for line in LINES]
    sheets = {"Lines": [header, *lines[:4]], "Tie lines": [header, lines[4]]}
    write_workbook(name, sheets | {"Loads": [BUSES.split(","), *LOADS]})


def other_file_names(_):
    table("line_data.csv", PLAIN, LINES)
    table("demand.txt", BUSES, LOADS, "\t")
    Path("requirements.txt").write_text("numpy\n")


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (stacked, "f.csv"),
        (with_a_row_of_units, "f.csv"),
        (side_by_side, "f.csv"),
        (parted_by_blanks, "f.dat"),
        (ties_on_their_own_sheet, "f.xlsx"),
        (other_file_names, "."),
        (other_file_names, "demand.txt"),
    ],
)
def test_other_layouts(loss, lint, write, name):
    write(name)
    assert loss(name, VOLTAGE) == RING_KW
    assert 360 not in lint(name, VOLTAGE)


@pytest.mark.parametrize("closed", [0, 1])
def test_a_status_is_settled_by_which_reading_supplies_the_network(loss, lint, closed):
    ring(PLAIN.replace("normally_open", "Status"), [(*n[:5], n[5] ^ closed) for n in LINES])
    assert loss(".") == RING_KW
    assert f"1 is taken as {'closed' if closed else 'open'}" in said(lint("."), 391)


def no_headers():
    table("f.txt", "", [(*line[:5], 1 - line[5]) for line in LINES], " ")
    table("f_loads.m", "", LOADS, "\t")


def two_of_each():
    for name in "ab":
        table(f"lines_{name}.csv", PLAIN, LINES)
        table(f"loads_{name}.csv", BUSES, LOADS)


def loads_twice():
    header = ["No", "From", "To", "R (ohm)", "X (ohm)", "P (kW)", "Q (kvar)", "Tie"]
    lines = [(*row[:5], 1, 1, line[5]) for row, line in zip(BESIDE, LINES)]
    write_workbook("f.xlsx", {"Lines": [header, *lines], "Loads": [BUSES.split(","), *LOADS]})


def matrices():
    text = (
        f"{name} = {str([*rows]).replace('), (', '; ').replace('(', '').replace(')', '')};"
        for name, rows in [("line", LINES), ("bus", LOADS)]
    )
    Path("f.m").write_text("clear all; clc\n" + "\n".join(text) + "\nplot(bus(:, 2))")


@pytest.mark.parametrize(
    ("write", "name", "words"),
    [
        (lambda: ring("id,From,To,R,X,Tie"), ".", "no unit is given for `R`, `X`"),
        (lambda: ring(buses="Bus,P,Q"), ".", "no unit is given for `P`, `Q`"),
        (lambda: ring(buses="Kunde,Wirk,Blind"), ".", "no column is known to be `bus`"),
        (lambda: ring(buses=""), ".", "no header"),
        (lambda: ring(buses="Bus,P (kW),Blind"), ".", "no reactive load"),
        (lambda: ring("id,From,To,Wirk,Blind,Tie"), ".", "no column is known to be `r`, `x`"),
        (lambda: ring("id,From,To,R (ohm/km),X (ohm/km),Tie"), ".", "length"),
        (
            lambda: ring(buses="Bus,PL (kW),QL (kvar),Pd (MW)", loads=[(*n, 1) for n in LOADS]),
            ".",
            "`PL (kW)` and `Pd (MW)` could each be",
        ),
        (no_headers, "f.txt", "f_loads.m: it is a table with no header"),
        (two_of_each, ".", "could also be those of lines_b.csv"),
        (loads_twice, "f.xlsx", "it holds loads, and so does Lines"),
        (matrices, "f.m", "no header"),
    ],
)
def test_one_message_says_what_to_add_and_adding_it_works(lint, loss, write, name, words):
    write()
    found = lint(name)
    assert list(found) == [320]
    (finding,) = found[320]
    assert words in finding["message"]
    assert loss(name, advised(finding)) == RING_KW


def test_a_status_that_both_readings_fit_is_not_guessed(lint, loss):
    spare = [
        (k + 5, tail, head, 9, 9, 0) for k, (tail, head) in enumerate([(1, 3), (1, 4), (2, 5)], 1)
    ]
    ring(PLAIN.replace("normally_open", "Status"), [*((*n[:5], 1 - n[5]) for n in LINES), *spare])
    (finding,) = lint(".")[320]
    assert "both readings supply" in finding["message"]
    assert loss(".", advised(finding)) == RING_KW


def test_what_is_not_used_is_listed_and_warned_of_if_it_looks_electrical(lint):
    harmless = [(*line, 2.5, "ACSR", 0, 1 - line[5]) for line in LINES]
    ring(f"{PLAIN},Length (km),Conductor,B (uS),Status", harmless, author="Us", base_mva=10)
    found = lint(".")
    assert 360 not in found
    assert all(word in said(found, 390) for word in ("`Conductor`", "`Length (km)`", "`author`"))
    ring(f"{PLAIN},B (uS),Imax", [(*line, 3, 400) for line in LINES], source_pu=1.05)
    found = lint(".")
    assert all(word in said(found, 360) for word in ("`B (uS)`", "`Imax`", "`source_pu`"))
    found = lint(".", advised(found[360][0]), "source_voltage = 1.05 pu")
    assert "`Imax` is rating_a" in said(found, 390)
    assert said(found, 360).endswith("electrical: `B (uS)`")


def test_another_sheet_is_warned_of_until_it_is_added_or_skipped(lint, loss):
    sheets = {"L": [PLAIN.split(","), *LINES], "B": [BUSES.split(","), *LOADS]}
    write_workbook("f.xlsx", sheets | {"Caps": [("Bus", "Qc (kvar)"), (5, 1200)]})
    assert "Caps" in said(lint("f.xlsx", VOLTAGE), 360)
    assert loss("f.xlsx", VOLTAGE, 'columns = ["Caps:"]') == 411.44
    assert 360 not in lint("f.xlsx", VOLTAGE, 'columns = ["Caps:", "-"]')


def test_active_and_reactive_loads_may_be_in_two_tables(loss):
    table("f.csv", PLAIN, LINES)
    table("p.csv", "", [row[:2] for row in LOADS])
    table("q.csv", "", [row[::2] for row in LOADS])
    columns = 'columns = ["p.csv:", "bus", "p_kw", "q.csv:", "bus", "q_kvar"]'
    assert loss("f.csv", VOLTAGE, columns) == RING_KW


def test_the_spec_wins_over_meta_json(loss, lint):
    ring(base_kv=33, sources=["3"])
    assert loss(".", VOLTAGE, "sources = [1]") == RING_KW
    assert "the spec's `voltage` stands in its place" in said(lint(".", VOLTAGE), 390)
    # Loads are constant power, so only the volts at the source count.
    assert loss(".", "voltage = 10 kV", "sources = [1]", "source_voltage = 1.1 pu") == RING_KW


@pytest.mark.parametrize(
    ("path", "argument", "code"),
    [
        (FEEDERS / "valley.m", VOLTAGE, 207),
        (FEEDERS / "town.dss", "sources = [1]", 207),
        (CASES / "ieee33", "base = 10 MVA", 207),
        (CASES / "ieee33", "sources = [99]", 304),
        (CASES / "ieee33", 'columns = ["id", "form_bus"]', 206),
        (CASES / "ieee33", 'columns = ["id", "id"]', 207),
        (CASES / "ieee33", 'columns = ["nowhere.csv:"]', 206),
        (CASES / "ieee33", 'columns = ["id", "-", "-", "-", "-", "-", "-"]', 207),
    ],
)
def test_an_argument_that_cannot_be_used_is_an_error(lint, path, argument, code):
    assert [found for found in lint(path, argument) if found < 350] == [code]


@pytest.mark.parametrize(
    ("suffix", "cell"),
    [("xlsx", "#REF!"), ("xls", "#REF!"), ("ods", "#REF!"), ("xlsx", "=B3*2"), ("xlsx", "lots")],
)
def test_a_bad_cell_is_named_and_never_read_as_no_load(lint, suffix, cell):
    loads = [BUSES.split(","), *LOADS[:2], (3, cell, 600), *LOADS[3:]]
    name = write_workbook(f"f.{suffix}", {"Lines": [PLAIN.split(","), *LINES], "Loads": loads})
    assert "sheet `Loads`, cell B4: `p_kw` must be a finite number" in said(
        lint(name, VOLTAGE), 305
    )


def test_a_workbook_past_the_limits_or_damaged_is_refused(lint):
    with zipfile.ZipFile(
        two_sheets("big.xlsx"), "a", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as book:
        book.writestr("xl/padding.xml", bytes(65_000_000))
    assert "unpacks to" in said(lint("big.xlsx"), 102)
    book = openpyxl.load_workbook(two_sheets("stray.xlsx"))
    book["A"]["XFD1048576"] = 1
    book.save("stray.xlsx")
    assert "stray cell" in lint("stray.xlsx")[102][0]["help"]
    Path("cut.xlsx").write_bytes(Path("stray.xlsx").read_bytes()[:2000])
    assert "cannot be read as a workbook" in said(lint("cut.xlsx"), 302)


def test_a_table_is_read_without_a_network():
    Path("year.csv").write_text(
        "Metered\n\nTime;2 (MW);Mill kW\n00:00;0,07;1.200,5\n01:00;1,234;7\n"
    )
    (read,) = read_tables(
        Path("year.csv"), Source("").top, lambda cells: "Time" in cells, max_bytes=99
    )
    read.learn_decimal_mark([1, 2])
    assert [heading.label for heading in read.headings] == ["Time", "2", "Mill"]
    assert [
        [read.headings[k].unit.convert(read.number(row, k)) for k in (1, 2)] for row in read.rows
    ] == [[70, 1200.5], [1234, 7]]


def test_init_asks_for_what_is_missing_and_writes_it():
    no_headers()
    asked = []

    def ask(question, name, guess):
        asked.append(name)
        return "11kV" if name == "voltage" else guess

    text = starter_spec("f.txt", Path("f.dnr"), ask=ask)
    assert asked == ["voltage", "columns"]
    assert 'sources = ["1"]' in text
    Path("f.dnr").write_text(text)
    ring()
    assert list(dnrlang.compile(dnrlang.load("f.dnr")).networks) == [
        read_network(Path(), Source("").top)[0].digest
    ]


def test_init_with_no_one_to_ask_says_which_flags_to_add():
    no_headers()
    with pytest.raises(InputError) as error:
        starter_spec("f.txt", Path("f.dnr"))
    flags = dict(re.findall(r"--(\w+)=([^ `]+)", str(error.value)))
    assert list(flags) == ["voltage", "columns"]
    assert VOLTAGE in starter_spec("f.txt", Path("f.dnr"), flags)


def test_sources_may_be_marked_in_the_table_of_buses(loss):
    ring(buses=f"{BUSES},Type", loads=[(*n, "Slack" if n[0] == 3 else "PQ") for n in LOADS])
    assert loss(".") == RING_KW
    from_three = loss(".", "sources = [3]")
    Path("meta.json").unlink()
    assert loss(".", VOLTAGE) == from_three != RING_KW


def test_a_load_that_a_tie_repeats_counts_once_and_another_is_an_error(loss, lint):
    header = "From,To,R (ohm),X (ohm),P (kW),Q (kvar),Tie"
    lines = [(*row[1:], 0) for row in BESIDE[:4]]
    table("f.csv", header, [*lines, (1, 5, 0.6, 0.6, 2000, 1200, 1)])
    assert loss("f.csv", VOLTAGE) == RING_KW
    table("f.csv", header, [*lines, (1, 5, 0.6, 0.6, 70, 0, 1)])
    assert "bus 5 is listed twice" in said(lint("f.csv", VOLTAGE), 303)
