"""The short cuts that large files take must end where the long way does."""

import re
from pathlib import Path
from random import Random

import numpy as np
import pytest
from small_feeders import demo

from dnrlang.powerflow.kinds import solver_for
from dnrlang.powerflow.opendss import engine_cache
from dnrlang.readers.opendss.script import syntax
from dnrlang.readers.table import read_network
from dnrlang.tabular import figures

NEVER = re.compile(r"(?!)")


def texts(pieces):
    random = Random(1)
    return ["".join(random.choices(pieces, k=random.randint(1, 8))) for _ in range(20_000)]


def test_a_plain_line_is_split_as_any_other(monkeypatch):
    lines = texts(["a", "b=1", "c.2", " ", " ", ",", "=", "\t", "\r", "!", "-", "[", "~"])
    quick = list(map(syntax.parameters, lines))
    monkeypatch.setattr(syntax, "_PLAIN_LINE", NEVER)
    assert quick == list(map(syntax.parameters, lines))


def test_a_simple_cell_is_read_as_any_other(monkeypatch):
    def read(cell):
        numbers = [figures.to_number(cell, mark) for mark in ("", ".", ",")]
        return (
            numbers,
            figures.decimal_mark(cell),
            figures.is_figure(cell),
            figures.clean_name(cell),
        )

    cells = texts([*"0017.,-e ", "234"])
    quick, simple = list(map(read, cells)), list(filter(figures.is_simple, cells))
    monkeypatch.setattr(figures, "_SIMPLE_FIGURE", NEVER)
    monkeypatch.setattr(figures, "_SIMPLE_NAME", NEVER)
    assert quick == list(map(read, cells))
    assert not any(map(figures.is_ambiguous, simple))
    assert list(map(float, simple)) == list(map(figures.rough_number, simple))


@pytest.mark.parametrize(
    ("more", "is_kept"),
    [
        ("", True),
        ("Close Line.tie 1\nOpen Line.tie 2\nSet loadmult=1.3", True),
        ("Close Line.tie 1", True),
        ("New Line.c bus1=a1 bus2=b1 linecode=oh length=4\nOpen Line.c 1 2", True),
        ("New Transformer.t buses=[a3 low] kvs=[11 0.69]\nNew Load.low bus1=low kv=0.69", True),
        ("Close Line.tie 1\nDisable Line.tie", False),
        ("New Fuse.f monitoredobj=Line.a2 ratedcurrent=900", False),
    ],
)
def test_the_engine_that_read_a_model_solves_it_as_a_new_one_does(monkeypatch, more, is_kept):
    monkeypatch.setattr(engine_cache, "LEAST_COMMANDS", 0)
    demo(more)
    network, _ = read_network(Path("m.dss"), None)
    assert bool(engine_cache._waiting) == is_kept
    first, second = solver_for(network), solver_for(network)
    assert first.engine is not second.engine
    for opened in first.as_given, frozenset(["sa"]), first.as_given:
        one, other = first.detail(opened, 1.1).flow, second.detail(opened, 1.1).flow
        assert one.loss_kw == other.loss_kw
        assert np.array_equal(one.voltages_pu, other.voltages_pu, equal_nan=True)
