import math

import numpy as np
import plain
import pytest
from helpers import as_array, assert_drawn_from, journal_paths, records, use
from qiskit_aer import AerSimulator
from scipy import stats

from dnrlang import Circuit
from dnrlang.backends.aer import Aer, AerSampler
from dnrlang.backends.local.backend import Local
from dnrlang.backends.local.exact import ExactSimulator
from dnrlang.backends.local.mps import MatrixProductState
from dnrlang.backends.local.rotations import Rotations
from dnrlang.backends.local.sampler import LocalSampler


def random_circuit(qubits, spread_rad=0.3):
    generator = np.random.default_rng(qubits)
    angles = generator.normal(0, spread_rad, math.comb(qubits, 2))
    angles[2::5] = 0  # as pruning leaves them
    return Circuit(qubits, int(generator.integers(1 << qubits)), 0.35, tuple(angles))


def aer_probabilities(built):
    built.remove_final_measurements()
    built.save_probabilities()
    return AerSimulator().run(built).result().data()["probabilities"]


@pytest.mark.parametrize("qubits", [1, 2, 4, 5, 6, 13])
def test_the_exact_engine_equals_qiskits_state_vector(qubits):
    circuit = random_circuit(qubits)
    ours = ExactSimulator().probabilities(Rotations.of(circuit))
    assert abs(ours - abs(plain.state(circuit)) ** 2).sum() < 1e-5


@pytest.mark.parametrize("qubits", [7, 15, 17, 20])
def test_the_blocked_passes_equal_aer_also_with_turned_signs(qubits):
    circuit = random_circuit(qubits, 0.1)
    negated = np.random.default_rng(0).random(circuit.gate_counts().two_qubit) < 0.3
    built, signs = circuit.to_qiskit(), iter(np.where(negated, -1, 1))
    for place, step in enumerate(built.data):
        if step.name == "rzz":
            built.data[place] = step.replace(params=[step.params[0] * next(signs)])
    expected, rotations = aer_probabilities(built), Rotations.of(circuit, negated)
    assert abs(ExactSimulator(2).probabilities(rotations) - expected).sum() < 1e-5
    one, two = (
        ExactSimulator(n).sample(rotations, 50_000, np.random.default_rng(1)) for n in (1, 2)
    )
    assert (one == two).all()
    for part in (lambda codes: codes % 128, lambda codes: codes >> qubits - 7):
        chances = np.bincount(part(np.arange(1 << qubits)), expected)
        assert_drawn_from(np.bincount(part(one), minlength=128), chances)
    assert_drawn_from(np.bincount(one, minlength=1 << qubits), expected)
    if qubits == 7:
        shots = MatrixProductState(rotations, 64).sample(50_000, np.random.default_rng(1))
        assert_drawn_from(np.bincount(shots, minlength=128), expected)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda: LocalSampler(Local(method="exact")),
        lambda: LocalSampler(Local(method="mps")),
        lambda: AerSampler(Aer()),
        lambda: AerSampler(Aer(method="mps")),
    ],
)
def test_every_sampler_draws_the_circuits_distribution_repeatably(sampler):
    circuit = random_circuit(6)
    counts = sampler()(circuit, 20_000, 5)
    assert_drawn_from(as_array(counts, 6), abs(plain.state(circuit)) ** 2)
    assert counts == sampler()(circuit, 20_000, 5) != sampler()(circuit, 20_000, 6)


def test_the_discarded_weight_tells_how_far_a_matrix_product_state_is_off():
    circuit = random_circuit(12, 0.03)
    state = MatrixProductState(Rotations.of(circuit), max_bond=4)
    amplitudes = np.ones((1, 1))
    for site in state.sites:
        amplitudes = np.einsum("cl,lbr->bcr", amplitudes, site).reshape(-1, site.shape[2])
    infidelity = 1 - abs(amplitudes.ravel() @ plain.state(circuit)) ** 2
    assert state.discarded_weight / 10 < infidelity < state.discarded_weight * 10


@pytest.fixture(scope="module")
def noisy():
    """A circuit, error rates, and Aer's counts of 20,000 shots."""
    circuit, rates = random_circuit(4), {"error_1q": 0.02, "error_2q": 0.08}
    return circuit, rates, as_array(AerSampler(Aer(**rates))(circuit, 20_000, 1), 4)


@pytest.mark.parametrize("method", ["exact", "mps"])
def test_local_noise_equals_aers(method, noisy):
    circuit, rates, theirs = noisy
    ours = as_array(LocalSampler(Local(method=method, **rates))(circuit, 20_000, 1), 4)
    assert stats.chi2_contingency([ours, theirs]).pvalue > 1e-4
    assert abs(ours / 20_000 - abs(plain.state(circuit)) ** 2).sum() > 0.1


def test_shots_that_share_error_patterns_keep_the_distribution(noisy):
    circuit, rates, theirs = noisy
    shared = LocalSampler(Local(patterns=20, **rates))
    ours = sum(as_array(shared(circuit, 400, seed), 4) for seed in range(50))
    assert abs(ours - theirs).sum() / 2 / 20_000 < 0.04


def test_a_poor_approximation_is_recorded_and_warned_of(search):
    run = search(
        use("ieee33_reduced"), "budget.circuits = 1", "backend = local(method = mps, bond = 1)"
    )
    (circuit,) = records(journal_paths()[0], "circuit")
    assert circuit["discarded_weight"] > 1e-4
    assert any("discarded" in warning for warning in run["warnings"])


@pytest.mark.parametrize("backend", ["aer()", 'aer(noise = "forte-1")', 'local(noise = "forte-1")'])
@pytest.mark.parametrize("preset", ["paper", "guided"])
def test_both_presets_run_on_every_simulator(search, backend, preset):
    budget = "budget { initial = 20, batch = 10, circuits = 2, shots = 40 }, guide.sweeps = 0"
    lines = f'use "std/{preset}"', 'network = case("civanlar14")', f"backend = {backend}"
    run = search(*lines, budget, "window.count = 2")
    assert run["circuits"] == 4
    assert run["loss_kw"] < 490
