import json
from pathlib import Path

import numpy as np
import plain
import pytest
from helpers import as_array, assert_drawn_from, case_tables, compiled, journal_paths, records, use
from qiskit import qasm2
from qiskit.quantum_info import SparsePauliOp, Statevector

import dnrlang
from dnrlang.backends import fake_device

LINES = use("civanlar14"), "budget { initial = 8, batch = 3, circuits = 2, shots = 200 }"
EXTERNAL = 'backend = external("jobs")'


def measured(qasm):
    """Be another vendor's machine."""
    state = Statevector(qasm2.load(qasm).remove_final_measurements(inplace=False))
    state.seed(1)
    shots = int(qasm.with_suffix(".shots.txt").read_text())
    return {str(bits): int(count) for bits, count in state.sample_counts(shots).items()}


def answer(change=lambda counts: counts, encoding="utf-8"):
    qasm = max(Path("jobs").glob("*/*.qasm"))
    counts = measured(qasm)
    qasm.with_suffix(".counts.json").write_text(json.dumps(change(counts)), encoding=encoding)
    return counts


def test_an_external_run_waits_for_each_circuit_and_goes_on_from_its_counts(dnrc, spec):
    outcome, given = dnrc("run", spec(*LINES, EXTERNAL), "--no-mlflow"), []
    for encoding in "utf-16", "utf-8-sig":
        assert (outcome.status, f"round00{len(given) + 1}.counts.json" in outcome.err) == (4, True)
        assert len(dnrc("runs", "--status", "waiting", "--json").json) == 1
        given.append(answer(encoding=encoding))
        outcome = dnrc("resume", "--no-mlflow")
    assert (outcome.status, "warning" in outcome.err) == (0, False)
    dnrc("export", "last", "--counts", "out", "--bundle", "run.zip")
    assert [json.loads(path.read_text()) for path in sorted(Path("out").iterdir())] == given
    assert dnrc("reproduce", "run.zip").status == 0


@pytest.mark.parametrize(
    ("change", "status", "text"),
    [
        (lambda counts: {bits[1:]: n for bits, n in counts.items()}, 2, "wrong width, 10 bits"),
        (lambda counts: {f"{bits} {bits}": n for bits, n in counts.items()}, 2, "measure_all"),
        (lambda counts: {bits: n / 200 for bits, n in counts.items()}, 2, "whole counts"),
        (lambda counts: [[counts]], 2, "gives a list"),
        (lambda counts: {bits: str(2 * n) for bits, n in counts.items()}, 4, "has 400 for 200"),
        (lambda counts: {bits[::-1]: n for bits, n in counts.items()}, 4, "looks reversed"),
    ],
)
def test_counts_from_outside_are_checked(dnrc, spec, change, status, text):
    dnrc("run", spec(*LINES, EXTERNAL), "--no-mlflow")
    answer(change)
    outcome = dnrc("resume", "--no-mlflow")
    assert (outcome.status, text in outcome.err) == (status, True)
    answer()
    assert dnrc("resume", "--no-mlflow").status != 2


def test_a_python_samplers_counts_are_checked_and_its_export_has_a_caveat(dnrc):
    def mirrored(circuit, shots, seed):
        return {f"{circuit.reference:011b}"[::-1]: shots - 1}

    (run,) = dnrlang.run(compiled(*LINES), sampler=mirrored, mlflow=False).runs
    assert all(any(text in each for each in run.warnings) for text in ("total", "reversed"))
    assert "your own sampler" in dnrc("export", "last", "--qasm", "out").err
    assert "your own sampler" in (path := min(Path("out").iterdir())).read_text()
    assert qasm2.load(path).num_qubits == 11
    (run,) = dnrlang.run(compiled(*LINES), sampler=lambda *_: {"01": 5}, mlflow=False).runs
    assert "wrong width" in run.error


def test_a_fake_device_runs_the_gates_that_the_plan_shows_after_routing(dnrc, spec, monkeypatch):
    counts_on, ran = fake_device.counts_on, []
    monkeypatch.setattr(fake_device, "counts_on", lambda *x: ran.append(x[1]) or counts_on(*x))
    path = spec(*LINES, "fixed = busiest(8)", 'backend = qiskit("fake_guadalupe")')
    plan = dnrc("plan", path, "--json").json
    runs = dnrc("run", path, "--json", "--no-mlflow").json["runs"]
    qubits, gates = plan["qubits"], ran[0].count_ops()["cx"]
    assert qubits * (qubits - 1) < gates <= plan["two_qubit_gates"] < 1.3 * gates
    (first, *_), shots = records(journal_paths()[0], "circuit"), 200
    flips = sum(
        n * (x ^ first["reference"]).bit_count() for x, n in zip(first["codes"], first["counts"])
    )
    assert flips < 0.42 * shots * qubits  # noisy, but routing has left each bit in its place
    assert "routed" in dnrc("export", runs[0]["id"], "--qasm", "out", "--bundle", "run.zip").err
    assert dnrc("reproduce", "run.zip").status == 0
    for device, code in ("fake_manila", "DNR402"), ("fake_guadelupe", "DNR405"):
        assert code in dnrc("lint", spec(*LINES, f'backend = qiskit("{device}")')).err


def test_the_exported_hamiltonian_gives_the_ideal_shots_and_each_code_decodes(dnrc, spec):
    ideal = "qite.ansatz = ideal", "schedule = constant(0.5 rad)", "budget.shots = 50000"
    dnrc("run", spec(*LINES), "--set", ", ".join(ideal), "--no-mlflow")
    assert dnrc("export", "last", "--hamiltonian", "out", "--counts", "out").status == 0
    assert dnrc("export", "last", "--qasm", "out").status == 2
    document, counts = (
        json.loads(Path(f"out/window001-round002.{x}").read_text()) for x in ("json", "counts.json")
    )
    energies = SparsePauliOp.from_list(document["terms"]).to_matrix(sparse=True).diagonal().real
    reference = records(journal_paths()[0], "circuit")[1]["reference"]
    warm = abs(plain.state(dnrlang.Circuit(document["qubits"], reference, 0.5, ()))) ** 2
    shots = as_array({int(bits, 2): n for bits, n in counts.items()}, 11)
    assert_drawn_from(shots, warm * np.exp(-2 * 4 * energies))

    _, branches, sources = case_tables("civanlar14")
    decoded = [
        plain.decode(branches, sources, (14, 15, 16), x) for x in plain.all_actions((3, 4, 4))
    ]
    code = 2 << 7 | 0 << 3 | 1
    for option in ("--actions", "1,0,2"), ("--bits", f"{code:011b}"):
        found = dnrc("decode", "study.dnr", *option, "--json").json
        assert set(map(int, found["open"])) == set(decoded[code])
        assert found["aliases"] == decoded.count(decoded[code])
    assert list(dnrlang.rounds()[0].decode(f"{code:011b}")) == found["open"]
    for option in ("--actions", "1,0"), ("--actions", "8,0,0"), ("--bits", "01"), ():
        assert dnrc("decode", "study.dnr", *option).status == 2
