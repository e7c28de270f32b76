"""Every file appears whole or not at all, and the public names are what they say."""

import os
from pathlib import Path

import pytest

import dnrlang


@pytest.mark.parametrize("command", [("report", "--no-rank", "-o"), ("export", "last", "--csv")])
def test_a_full_disk_leaves_the_earlier_file_as_it_was(dnrc, search, monkeypatch, command):
    search('network = case("civanlar14")', "search = descent")
    Path("out").mkdir()
    Path("out/earlier").write_text("whole")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    outcome = dnrc(*command, "out/earlier")
    assert (outcome.status, "out/earlier: No space left" in outcome.err) == (2, True)
    assert [path.read_text() for path in Path("out").iterdir()] == ["whole"]


@pytest.mark.parametrize("name", dnrlang.__all__)
def test_each_public_name_is_the_class_or_function_of_that_name(name):
    assert callable(found := getattr(dnrlang, name))
    assert found.__name__ == name


def test_a_misspelt_key_gets_a_suggestion_from_its_own_block(dnrc, spec):
    printed = dnrc("lint", spec('network = case("ieee33")', "surrogate.patience = 3")).err
    assert "`surrogate` takes emphasis, ridge" in printed
