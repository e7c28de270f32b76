"""A format that is not read is named, with the way to convert it, and is no table."""

import pickle
import shutil
from pathlib import Path

import pytest
from helpers import FEEDERS, ROOT
from workbooks import write_workbook

from dnrlang.diagnostics import InputError, Source
from dnrlang.readers.table import read_network

PYPSA = ROOT / "tests/faults/pypsa-folder/net"
NOWHERE = Source("s.dnr").top
TEXTS = [
    ("GridLAB-D", "// a feeder\nobject overhead_line:12 {\n from 1;\n to 2;\n}\n"),
    ("CIM", '<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="http://iec.ch/TC57/CIM100#"/>'),
    ("CYME", "[GENERAL]\nCYME_VERSION=8.00\n[SECTION]\nFORMAT_SECTION=ID,From,To\n1,1,2\n2,2,3\n"),
    (
        "PSS/E",
        "0, 100.00, 33, 0, 1, 50.00 / made by hand\n\n\n1,'A',11.0,3,1,1\n2,'B',11.0,1,1,1\n",
    ),
    ("DGS", "* export\n$$ElmLne;ID(a:40);loc_name(a:40);dline(r)\n1;L1;2.5\n2;L2;1.5\n"),
    ("power-grid-model", '{"data": {"node": [{"id": 1, "u_rated": 10500.0}]}}'),
]


def refusal(path, **arguments):
    with pytest.raises(InputError) as raised:
        read_network(Path(path).resolve(), NOWHERE, arguments)
    (found,) = raised.value.diagnostics
    assert found.code.id == "DNR307"
    assert found.help
    return found.message


@pytest.mark.parametrize(("name", "text"), TEXTS)
@pytest.mark.parametrize(
    ("ending", "encoding"), [(".txt", "utf-16"), (".json", "utf-8"), ("", "utf-8")]
)
def test_a_text_format_is_known_by_its_content(name, text, ending, encoding):
    Path(f"net{ending}").write_text(text, encoding, newline="\r\n")
    assert name in refusal(f"net{ending}")
    assert name in refusal(".")


@pytest.mark.parametrize("part", ["", "lines.csv", "buses.csv", "loads.csv", "generators.csv"])
def test_a_pypsa_folder_is_known_by_any_of_its_files(part):
    assert "PyPSA" in refusal(PYPSA / part)
    assert "PyPSA" in refusal(PYPSA / part, voltage_kv=11)


def test_workbooks_and_binary_files_are_known():
    lines = [("name", "bus0", "bus1", "x", "r"), ("l1", "a", "b", 0.5, 0.5)]
    assert "PyPSA" in refusal(write_workbook("a.xlsx", {"lines": lines}))
    assert "DGS" in refusal(
        write_workbook("b.xls", {"ElmTerm": [("ID(a:40)", "uknom(r)"), (1, 11)]})
    )
    Path("c.nc").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(200) + b"network_pypsa_version")
    assert "PyPSA" in refusal("c.nc")


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_pickle_is_never_loaded(monkeypatch, protocol):
    Path("net.json").write_bytes(pickle.dumps({"bus": [1, 2]}, protocol))
    monkeypatch.setattr(pickle, "loads", None)
    assert "pickle" in refusal("net.json")


def test_init_names_the_format_and_writes_no_spec(dnrc):
    outcome = dnrc("init", PYPSA)
    assert "PyPSA" in outcome.err
    assert "--columns" not in outcome.err
    assert not list(Path().glob("*.dnr"))


def test_a_spec_that_says_every_column_still_reads_with_a_warning():
    columns = ["id", "from_bus", "to_bus", "x_ohm", "r_ohm", "-", "-", "closed"]
    columns += ["loads.csv:", "-", "bus", "p_mw", "q_mvar"]
    _, notes = read_network(PYPSA, NOWHERE, {"voltage_kv": 11, "columns": tuple(columns)})
    assert [note.code.id for note in notes if "PyPSA" in note.message] == ["DNR360"]


def test_another_format_beside_a_table_does_no_harm():
    shutil.copyfile(FEEDERS / "ring.csv", "ring.csv")
    Path("original.glm").write_text(TEXTS[0][1])
    assert read_network(Path.cwd(), NOWHERE, {"voltage_kv": 11})[0].bus_count == 5
    with pytest.raises(InputError, match="the voltage, line to line, is not given"):
        read_network(Path.cwd(), NOWHERE)
