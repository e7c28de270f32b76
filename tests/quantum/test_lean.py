import math
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    SPECS,
    as_array,
    assert_drawn_from,
    compiled,
    journal_paths,
    records,
    use,
    without_ids,
)
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from registers import random_surrogate
from scipy import stats

import dnrlang
from dnrlang.backends.aer import Aer, AerSampler
from dnrlang.backends.local.backend import Local
from dnrlang.backends.local.sampler import LocalSampler
from dnrlang.quantum.ansatz.lean import lean_velocity
from dnrlang.quantum.circuit import GateCounts, LeanCircuit
from dnrlang.store.records import circuit_of

LEAN = "qite.ansatz = lean"
SHORT = use("civanlar14"), "budget { initial = 15, batch = 5, circuits = 3, shots = 200 }", LEAN
QPU = 'backend = ionq("forte-1", max_cost = 1e6 USD)'
HARDWARE = sorted((SPECS / "hardware").glob("*.dnr"))


def random_circuit(qubits, gates):
    generator = np.random.default_rng(qubits)
    angles = generator.normal(0, 0.25, math.comb(qubits, 2))
    angles[generator.permutation(len(angles))[gates:]] = 0
    singles = tuple(generator.normal(0, 0.2, qubits))
    reference = int(generator.integers(1 << qubits, dtype=np.uint64))
    return LeanCircuit(qubits, reference, 0.35, tuple(angles), singles)


def state(circuit):
    return Statevector(circuit.to_qiskit().remove_final_measurements(inplace=False)).data


def circuits_run():
    return [circuit_of(record) for record in records(journal_paths()[0], "circuit")]


def length_rad(circuit):
    return math.hypot(*circuit.angles_rad, *circuit.single_angles_rad)


def notes(*lines):
    return [(found.code.id, found.message) for found in compiled(*lines).diagnostics]


@pytest.mark.parametrize("widths", [(1,), (3,), (2, 0, 1, 2), (1, 3, 2)])
def test_the_velocities_equal_a_literal_mclachlan_solve(widths):
    surrogate, energies = random_surrogate(widths)
    actions = np.array([(1 << width) * 2 // 3 for width in widths])
    code = int((actions << np.cumsum((0, *widths[:-1]))).sum())
    qubits, phi, delta = sum(widths), 0.4, 1e-5

    def state_at(mu):
        return state(LeanCircuit(qubits, code, phi, tuple(mu[qubits:]), tuple(mu[:qubits])))

    units = np.eye(qubits + math.comb(qubits, 2))
    tangents = np.array([(state_at(delta * u) - state_at(-delta * u)) / (2 * delta) for u in units])
    warm = state_at(0 * units[0])
    exact = -(energies - energies @ abs(warm) ** 2) * warm
    metric, force = (tangents.conj() @ tangents.T).real, (tangents.conj() @ exact).real
    expected = np.linalg.solve(metric, force)
    ours = lean_velocity(surrogate, actions, phi)
    assert np.append(ours.by_qubit, ours.by_pair) == pytest.approx(expected, abs=1e-6)
    missed = np.linalg.norm(expected @ tangents - exact) / np.linalg.norm(exact)
    assert ours.residual == pytest.approx(missed, abs=1e-6)
    kept = ours.strongest(2).by_pair
    assert sorted(abs(kept[kept != 0])) == pytest.approx(sorted(abs(expected[qubits:]))[-2:])


def test_the_gates_turn_each_qubit_by_its_angle():
    circuit = random_circuit(5, 7)
    phi, mu = circuit.warm_angle_rad, dict(zip(combinations(range(5), 2), circuit.angles_rad))
    expected = np.ones(32)
    for code, j in np.ndindex(32, 5):
        differs = [(code ^ circuit.reference) >> q & 1 for q in range(5)]
        e = (np.array(differs) - math.sin(phi) ** 2) / (math.sin(phi) * math.cos(phi))
        angle = phi + circuit.single_angles_rad[j] + sum(mu[i, j] * e[i] for i in range(j))
        expected[code] *= math.sin(angle) if differs[j] else math.cos(angle)
    assert state(circuit) == pytest.approx(expected)
    names = [gate.name for gate in circuit.gates()]
    assert set(names) == {"ry", "rx", "rzz"}
    assert circuit.gate_counts() == (len(names) - 7, names.count("rzz"))


@pytest.mark.parametrize(
    "sampler",
    [
        *(LocalSampler(Local(method=method)) for method in ("auto", "exact", "mps")),
        *(AerSampler(Aer(method=method)) for method in ("exact", "mps")),
    ],
)
def test_every_sampler_draws_a_lean_circuits_distribution_repeatably(sampler):
    circuit = random_circuit(7, 12)
    counts = sampler(circuit, 40_000, 5)
    assert sum(counts.values()) == 40_000
    assert_drawn_from(as_array(counts, 7), abs(state(circuit)) ** 2)
    assert sampler(circuit, 99, 5) == sampler(circuit, 99, 5) != sampler(circuit, 99, 6)


def test_the_noisy_chain_equals_aers_density_matrix():
    circuit, noise = random_circuit(5, 8), NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.03, 1), ["rx", "ry"])
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), ["rzz"])
    built = circuit.to_qiskit().remove_final_measurements(inplace=False)
    built.save_probabilities()
    result = AerSimulator(method="density_matrix", noise_model=noise).run(built).result()
    expected = result.data()["probabilities"]
    # Were error patterns shared, one alone would not do.
    sampler = LocalSampler(Local(error_1q=0.03, error_2q=0.1, patterns=1))
    assert_drawn_from(as_array(sampler(circuit, 300_000, 1), 5), expected)
    assert abs(expected - abs(state(circuit)) ** 2).sum() > 0.2


def test_at_63_qubits_the_chain_equals_aers_matrix_product_state():
    circuit, shots = random_circuit(63, 12), 2000
    circuit = replace(circuit, reference=circuit.reference | 1 << 62)
    samplers = LocalSampler(Local(method="exact")), AerSampler(Aer(method="mps"))
    both = [np.repeat(list(c), list(c.values())) for c in (s(circuit, shots, 1) for s in samplers)]
    for i, j in [*(pair[:2] for pair in circuit.pairs()), (0, 62)]:
        table = np.array([np.bincount(2 * (c >> i & 1) + (c >> j & 1), minlength=4) for c in both])
        assert stats.chi2_contingency(table + 1).pvalue > 1e-4


@pytest.mark.parametrize("mode", ["", "window { count = 2, ties = 2 }", 'use "std/hardware"'])
def test_circuits_keep_to_gates_reach_and_the_plan(search, mode):
    lines = mode, *SHORT[1:], 'network = case("ieee33")', "qite { gates = 6, reach = 0.3 rad }"
    assert search(*lines)["loss_kw"] < 160
    stages = compiled(*lines, QPU).points[0].qite
    assert {parts.circuit.two_qubit_gates for parts in stages} == {6}
    for circuit in circuits_run():
        assert length_rad(circuit) == pytest.approx(0.3)
        most = GateCounts.most_of_lean(circuit.qubits, 6)
        assert circuit.gate_counts().one_qubit <= most.one_qubit
        assert 0 < circuit.gate_counts().two_qubit <= most.two_qubit


@pytest.mark.parametrize(
    "control, reach_rad",
    [("qite.step = 0", 0), ("qite.reach = 0 rad", 0), ("qite.gates = 0", 0.2)],
)
def test_the_controls_have_no_pair_gates(search, control, reach_rad):
    search(*SHORT, control)
    assert compiled(*SHORT, control).points[0].first_register.two_qubit_gates == 0
    for circuit in circuits_run():
        assert circuit.gate_counts() == (11, 0)
        assert length_rad(circuit) == pytest.approx(reach_rad)


def test_prune_drops_small_pair_gates_while_step_and_ridge_change_nothing():
    def first_circuit(*lines):
        seen = []
        plan = compiled(*SHORT, *lines)
        dnrlang.run(plan, sampler=lambda c, *_: seen.append(c) or {c.reference: 1}, mlflow=False)
        return seen[0]

    whole = first_circuit()
    assert isinstance(whole, dnrlang.Circuit)
    assert first_circuit("qite { step = 0.5, ridge = 9 }") == whole
    pruned = first_circuit("qite.prune = 0.02 rad")
    assert list(pruned.pairs()) == [pair for pair in whole.pairs() if abs(pair[2]) > 0.02]
    assert 0 < len(list(pruned.pairs())) < 20


def test_a_flat_surrogate_leaves_the_warm_start_alone(search):
    search(use("civanlar14"), LEAN, "budget.circuits = 1")  # fitted to one label
    assert length_rad(circuits_run()[0]) == 0


def test_a_users_sampler_and_the_exported_qasm_get_the_circuit_that_local_samples(dnrc):
    chances = []

    def sampler(circuit, shots, seed):
        built = QuantumCircuit(circuit.qubits)
        for name, angle_rad, qubits in circuit.gates():
            getattr(built, name)(angle_rad, *qubits)
        chances.append(Statevector(built).probabilities())
        return dict(enumerate(np.random.default_rng(seed).multinomial(shots, chances[-1])))

    assert dnrlang.run(compiled(*SHORT), sampler=sampler, mlflow=False).exit_status == 0
    assert dnrc("export", "last", "--qasm", "circuits").status == 0
    files = sorted(Path("circuits").iterdir())
    assert len(files) == 3
    for path, circuit, expected in zip(files, circuits_run(), chances):
        exported = qasm2.load(path).remove_final_measurements(inplace=False)
        assert Statevector(exported).probabilities() == pytest.approx(expected, abs=1e-9)
        assert_drawn_from(as_array(LocalSampler(Local())(circuit, 50_000, 1), 11), expected)


def test_a_lean_run_resumes_to_the_same_result(dnrc, spec):
    path = spec(*SHORT, 'backend = local(noise = "forte-1")')
    whole = dnrc("run", path, "--json", "--no-mlflow").json["runs"]
    (journal,), circuits = journal_paths(), circuits_run()
    lines = journal.read_text().splitlines(keepends=True)
    second = [n for n, line in enumerate(lines) if "single_angles_rad" in line][1]
    journal.write_text("".join(lines[: second + 1]))
    resumed = dnrc("resume", "last", "--json", "--no-mlflow").json["runs"]
    assert without_ids(resumed) == without_ids(whole)
    assert circuits_run() == circuits


def test_a_register_too_wide_for_a_state_vector_needs_no_memory(search):
    lines = 'use "std/paper"', 'network = case("tpc84")', "backend = local(method = exact)", LEAN
    lines += "window { count = 1, ties = 13, max_qubits = 63 }", "budget.circuits = 1"
    stage = compiled(*lines).points[0].first_register
    assert (stage.engine, stage.memory_bytes) == ("chain", 0)
    run = search(*lines)
    assert circuits_run()[0].qubits == stage.qubits > 50
    assert run["loss_kw"] < run["default_loss_kw"]


def test_case_5_is_priced_by_its_lean_gates_and_lint_foretells_it(dnrc, spec):
    path = spec(use("ieee69_reduced"), QPU)
    plan = dnrc("plan", path, "--json", "--set", LEAN).json
    assert (plan["two_qubit_gates"], plan["one_qubit_gates"]) == (20, 21 + 2 * 20)
    assert plan["cost_usd"] == pytest.approx(10 * 2000 * (0.0001645 * 61 + 0.001121 * 20))
    assert plan["fidelity"] == pytest.approx(0.90, abs=0.001)
    assert "upper bound" in dnrc("plan", path, "--set", LEAN).out
    ((code, message),) = notes(use("ieee69_reduced"), QPU)
    assert code == "DNR482"
    assert f"{plan['fidelity']:.1%}" in message
    assert f"USD {plan['cost_usd']:,.2f} instead of USD 12,249" in message
    assert notes(use("ieee69_reduced"), QPU, LEAN) == notes(use("civanlar14"), QPU) == []


@pytest.mark.parametrize(
    "lines, unused",
    [
        ("qite { gates = 5, reach = 0.1 rad }", ["qite.gates", "qite.reach"]),
        ("qite { ansatz = lean, step = 2, ridge = 1 }", ["qite.step", "qite.ridge"]),
        (f"{LEAN}, sweep {{ qite.step = [1, 2] }}", ["qite.step"] * 2),
        (f"{LEAN}, backend = local(method = mps, bond = 2)", ["backend.method", "backend.bond"]),
        (f"{LEAN}, search = anneal", ["qite.ansatz"]),
        ("window { count = 3, passes = 2 }", ["window.passes"]),
        (f"{LEAN}, sweep {{ qite.step = [0, 4] }}", []),
        ("qite.gates = 5, sweep { qite.ansatz = [paper, lean] }", []),
        ('use "std/hardware", qite.ansatz = paper, window.count = 3', []),
    ],
)
def test_lint_names_the_settings_that_nothing_reads(lines, unused):
    found = notes('use "std/paper"', 'network = case("civanlar14")', lines)
    assert [message.split("`")[1] for code, message in found if code == "DNR483"] == unused


def test_the_ten_hardware_plans_are_cheap_and_each_within_its_max_cost():
    assert [path.name for path in HARDWARE] == sorted(p.name for p in (SPECS / "ionq").iterdir())
    plans = [dnrlang.compile(dnrlang.load(path)) for path in HARDWARE]
    assert sum(plan.cost_usd for plan in plans) <= 15_000
    for plan in plans:
        (stage,) = plan.points[0].stages
        assert stage.name == "qite"
        assert stage.parts.circuit.two_qubit_gates > 0


def test_std_hardware_spends_half_its_plan_even_where_there_is_nothing_to_gain(search):
    lines = use("hardware/ieee33"), "open = [7, 9, 14, 32, 37]"
    run = search(*lines, 'backend = local(noise = "forte-1")')
    assert run["operations"] == 0
    assert run["circuits"] <= compiled(*lines).points[0].circuits <= 2 * run["circuits"]


def test_std_hardware_solves_nothing_that_was_not_measured():
    plan = compiled(use("hardware/ieee33"), "backend = local()")
    stays = dnrlang.run(plan, sampler=lambda c, shots, _: {c.reference: shots}, mlflow=False)
    assert (stays.runs[0].solves, stays.runs[0].operations) == (1, 0)


def test_a_hardware_spec_runs_to_its_optimum_over_the_wire(dnrc, server):
    path = SPECS / "hardware/civanlar14.dnr"
    (run,) = dnrc("run", path, "--json", "--yes", "--no-mlflow").json["runs"]
    plan = dnrc("plan", path, "--json").json
    assert run["loss_kw"] == pytest.approx(466.13, abs=0.01)
    assert plan["cost_usd"] / 2 <= run["cost_usd"] <= plan["cost_usd"]
    sent = [[g["gate"] for g in job["body"]["input"]["circuit"]] for job in server.live_jobs()]
    assert len(sent) == run["circuits"]
    assert max(gates.count("zz") for gates in sent) == plan["two_qubit_gates"]
