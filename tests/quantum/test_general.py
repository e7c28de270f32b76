"""Other generators and orders, against state vectors, dense least squares and the tuned path."""

import math
from itertools import combinations

import numpy as np
import plain
import pytest
from helpers import as_array, assert_drawn_from, compiled, problem_of, use
from qiskit.quantum_info import SparsePauliOp, Statevector
from registers import encoding_of, random_surrogate
from scipy.linalg import expm, hadamard

import dnrlang
from dnrlang import Circuit
from dnrlang.backends.local.general import sample_general
from dnrlang.quantum.ansatz import generators
from dnrlang.quantum.ansatz.table import WarmStart, ansatz_of
from dnrlang.quantum.circuit import GateCircuit
from dnrlang.quantum.decoder import distinct_rows
from dnrlang.quantum.general_surrogate import GeneralSurrogate
from dnrlang.quantum.surrogate import Surrogate
from dnrlang.schema.blocks import Qite

MANY = "Y", "YZ+ZY", "XY", "XY-YX", "Y+Z-X", "IY+YZ"


def state_of(circuit):
    return Statevector(circuit.to_qiskit().remove_final_measurements(inplace=False)).data


def features(widths, actions, order):
    sets = (s for size in range(order + 1) for s in combinations(range(len(widths)), size))
    columns = []
    for stages in sets:
        shape = [1 << widths[s] for s in stages]
        cell = np.ravel_multi_index(actions[:, stages].T, shape) if stages else [0] * len(actions)
        columns.append(np.eye(math.prod(shape))[cell])
    return np.hstack(columns)


def test_a_generator_has_an_angle_for_each_qubit_pair_or_ordered_pair():
    assert [len(generators.angles_of((x,), 5)) for x in (*MANY, "XZ")] == [5, 10, 20, 10, 5, 20, 0]


@pytest.mark.parametrize(("order", "phi"), [(1, 0.3), (3, 0.42), (3, math.pi / 4)])
def test_the_angles_solve_eq_25_for_finite_differences_and_the_gates_follow_them(order, phi):
    widths, code, tiny = (1, 2, 0, 1, 1), 0b10110, 1e-5
    surrogate = GeneralSurrogate(np.array(widths), order)
    surrogate.theta[:] = np.random.default_rng(1).normal(size=len(surrogate.theta))
    energies = features(widths, plain.all_actions(widths), order) @ surrogate.theta
    assert surrogate.hamiltonian().to_qiskit().to_matrix() == pytest.approx(np.diag(energies))
    supports = np.flatnonzero((plain.all_actions(widths) > 0).sum(axis=1) <= order)[1:]
    warm, angles = state_of(Circuit(5, code, phi, ())), generators.angles_of(MANY, 5)

    def half_rate(evolution):
        states = (evolution(way * tiny) @ warm for way in (1, -1))
        after, before = (hadamard(32)[supports] @ abs(x / np.linalg.norm(x)) ** 2 for x in states)
        return (after - before) / (4 * tiny)

    terms = ([(word, x.qubits, sign) for word, sign in x.generator.words] for x in angles)
    operators = [SparsePauliOp.from_sparse_list(each, 5).to_matrix() for each in terms]
    response = np.array([half_rate(lambda mu, a=a: np.eye(32) - 1j * mu * a) for a in operators]).T
    assert generators.Response(angles, 5, code, phi).rows(supports) == pytest.approx(
        response, abs=1e-6
    )
    target = half_rate(lambda tau: np.diag(np.exp(-tau * energies)))
    rates = np.linalg.solve(response.T @ response + 0.01 * np.eye(len(angles)), response.T @ target)
    start = WarmStart(5, code, phi, plain.all_actions(widths)[code])
    update = ansatz_of(Qite(step=tiny, generators=MANY)).update(surrogate, start)
    expected = expm(-1j * tiny * np.tensordot(rates, operators, 1)) @ warm
    assert (state_of(update.circuit) - warm) / tiny == pytest.approx(
        (expected - warm) / tiny, abs=2e-3
    )
    mismatch = np.linalg.norm(response @ rates - target) / np.linalg.norm(target)
    assert update.residual == pytest.approx(mismatch, abs=1e-5)


def test_the_general_path_gives_the_tuned_circuit():
    surrogate, _ = random_surrogate(widths := (2, 1, 3))
    start = WarmStart(6, 45, 0.4, plain.all_actions(widths)[45])
    tuned, general = (
        ansatz_of(Qite(step=0.3, generators=(x,))).update(surrogate, start)
        for x in ("YZ+ZY", "ZY+YZ")
    )
    assert (type(tuned.circuit), type(general.circuit)) == (Circuit, GateCircuit)
    assert state_of(general.circuit) == pytest.approx(state_of(tuned.circuit), abs=1e-9)
    assert general.residual == pytest.approx(tuned.residual)


@pytest.mark.parametrize(("order", "ridge"), [(1, 0.1), (2, 0.1), (3, 0.1), (3, 0)])
def test_the_fit_equals_dense_least_squares_over_listed_aliases(order, ridge):
    encoding = encoding_of(problem_of('network = case("ieee33")', "fixed = busiest(21)"))
    widths, generator = encoding.register.widths, np.random.default_rng(2)
    actions = plain.all_actions(widths)
    rows, row_of_code = distinct_rows(encoding.decode(actions))
    labelled, targets = generator.permutation(len(rows))[:9], np.append(0, generator.random(8) / 4)
    fits = [GeneralSurrogate(encoding.widths, order), *[Surrogate(encoding.widths)] * (order == 2)]
    for surrogate in fits:
        options = {"emphasis": 2, "ridge": ridge, "tolerance": 1e-11}
        surrogate.fit(encoding.aliases(rows[:3]), targets[:3], **options)  # an earlier round
        surrogate.fit(encoding.aliases(rows[labelled]), targets, **options)

    listed = np.isin(row_of_code, labelled)
    design, member = features(widths, actions[listed], order), row_of_code[listed, None] == labelled
    assert member.sum(axis=0).max() > 4
    g = 9 * np.exp(-2 * targets) / np.exp(-2 * targets).sum()
    roots, used = np.sqrt(member @ (g / member.sum(axis=0))), design.any(axis=0)
    penalty = math.sqrt(ridge) * np.eye(used.sum())[1:]
    wanted = np.append(roots * (member @ targets), np.zeros(len(penalty)))
    theta = np.zeros(len(used))
    theta[used] = np.linalg.lstsq(np.vstack([design[:, used] * roots[:, None], penalty]), wanted)[0]
    energies, own = design @ theta, member[:, 1]
    for surrogate in fits:
        assert surrogate.theta == pytest.approx(theta, abs=1e-7)
        means = surrogate.predict(encoding.aliases(rows[labelled]))
        assert means == pytest.approx(energies @ member / member.sum(axis=0), abs=1e-7)
        lowest = surrogate.lowest_alias(encoding.aliases(rows[labelled[1:2]]))
        is_lowest = (actions[listed] == lowest).all(axis=1) & own
        assert energies[is_lowest] == pytest.approx([energies[own].min()], abs=1e-7)


def test_the_general_simulator_draws_from_qiskits_state():
    generator = np.random.default_rng(3)
    angles = generators.angles_of(MANY, 5)
    warm = Circuit(6, 9, 0.4, ())  # its last qubit meets no other
    gates = (*warm.gates(), *generators.gates_of(angles, generator.normal(0, 0.3, len(angles))))
    circuit = GateCircuit(6, 9, 0.4, (), gates)
    counts = np.bincount(sample_general(circuit, 50_000, generator), minlength=64)
    assert_drawn_from(counts, abs(state_of(circuit)) ** 2)


@pytest.mark.parametrize("backend", ["local()", "aer()"])
def test_a_run_has_the_planned_gates_and_its_shots_come_from_them(backend):
    method = 'surrogate.order = 3, qite.generators = ["Y", "YZ+ZY", "XY"]'
    budget = "budget { initial = 12, circuits = 1, shots = 4000 }"
    plan = compiled(use("civanlar14"), method, budget, f"backend = {backend}")
    dnrlang.run(plan, mlflow=False)
    (round,), stage = dnrlang.rounds(), plan.to_json()["stages"][0]
    assert round.circuit.count_ops()["rzz"] == stage["two_qubit_gates"] == 2 * 11 * 10
    assert len(round.hamiltonian) == 1 + stage["parts"][1]["pauli_terms"] == 2**11
    chances = Statevector(round.circuit.remove_final_measurements(inplace=False)).probabilities()
    assert_drawn_from(as_array({int(k, 2): n for k, n in round.counts.items()}, 11), chances)


@pytest.mark.parametrize("ansatz", ["lean", "ideal", "paper"])
def test_each_ansatz_takes_each_order_in_the_guided_loop(search, ansatz):
    lines = 'use "std/guided"', 'network = case("civanlar14")', "guide { sweeps = 0, patience = 1 }"
    for order in 1, 3:
        run = search(*lines, f"qite.ansatz = {ansatz}", f"surrogate.order = {order}")
        assert run["loss_kw"] == pytest.approx(466.13, abs=0.01)
