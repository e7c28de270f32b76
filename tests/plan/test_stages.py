"""A plan's stages and their parts."""

import re

import numpy as np
import plain
from helpers import FEEDERS, file, journal_paths, records, use


def test_the_parts_of_a_plan_have_the_sizes_that_the_run_has(dnrc, spec, search):
    lines = use("civanlar14"), "budget.circuits = 1"
    (stage,) = dnrc("plan", spec(*lines), "--json").json["stages"]
    decoder, surrogate, circuit = stage["parts"]
    assert [part["kind"] for part in stage["parts"]] == ["decoder", "surrogate", "circuit"]
    search(*lines)
    (ran,) = records(journal_paths()[0], "circuit")
    assert (decoder["ties"], decoder["widths"]) == (ran["ties"], ran["widths"])
    features = plain.features(ran["widths"], plain.all_actions(ran["widths"]))
    assert (decoder["codes"], surrogate["coefficients"]) == features.shape
    # The Pauli terms span what the features span, less the identity.
    assert surrogate["pauli_terms"] == np.linalg.matrix_rank(features) - 1
    assert (circuit["shots"], circuit["two_qubit_gates"]) == (
        sum(ran["counts"]),
        2 * len(ran["angles_rad"]),
    )


def test_only_the_first_windows_ties_are_known(dnrc, spec):
    first, second, *_ = dnrc("plan", spec(use("tpc84")), "--json").json["stages"]
    assert first["parts"][3]["ties"] == first["ties"] == ["84", "85", "86", "87"]
    assert (second["parts"][3]["kind"], second["parts"][3]["ties"]) == ("window", [])
    text = dnrc("plan", "study.dnr").out
    assert all(word in text for word in ("decoder", "surrogate", "circuit", "window", "Pauli"))


def test_configurations_that_leave_a_phase_dead_are_accounted_for(dnrc, spec):
    path = spec(file(FEEDERS / "town.dss"), "search = exhaustive")
    total, dead = map(
        int, re.search(r"(\d+) radial.*; (\d+) of them", dnrc("plan", path).out).groups()
    )
    assert f"{dead} configurations needed no power flow" in dnrc("run", path, "--no-mlflow").out
    assert dnrc("runs", "--json").json[0]["solves"] == total - dead
