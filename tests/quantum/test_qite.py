import math
from itertools import combinations

import numpy as np
import plain
import pytest
from helpers import problem_of
from registers import encoding_of, random_surrogate
from scipy.linalg import hadamard

from dnrlang import Circuit
from dnrlang.quantum.ansatz.paper import imaginary_time_target, velocity
from dnrlang.quantum.decoder import Aliases, distinct_rows
from dnrlang.quantum.surrogate import Surrogate
from dnrlang.schema.blocks import Cosine, Linear
from dnrlang.searches.qite.sizing import schedule_of


def stages_touched(widths, support):
    stage_of = np.repeat(range(len(widths)), widths)
    return {stage for qubit, stage in enumerate(stage_of) if support >> qubit & 1}


def supports(widths):
    return [bits for bits in range(1, 1 << sum(widths)) if len(stages_touched(widths, bits)) <= 2]


def by_finite_differences(widths, energies, code, phi):
    """Return D and G: half the rates of each <Z_Λ> in imaginary time, and in each angle."""
    qubits, step = sum(widths), 1e-5
    z = hadamard(1 << qubits)[supports(widths)]
    pairs = np.eye(math.comb(qubits, 2))

    def expected(state):
        return z @ abs(state) ** 2 / np.linalg.norm(state) ** 2

    def half_rate(state_at):
        return (expected(state_at(step)) - expected(state_at(-step))) / (4 * step)

    warm = plain.state(Circuit(qubits, code, phi, 0 * pairs[0]))
    target = half_rate(lambda tau: np.exp(-tau * energies) * warm)
    columns = [
        half_rate(lambda m, p=p: plain.state(Circuit(qubits, code, phi, m * p))) for p in pairs
    ]
    return target, np.array(columns).T


def test_the_hamiltonian_equals_the_surrogate_on_every_basis_state():
    widths = (2, 1, 3)
    surrogate, _ = random_surrogate(widths)
    codes, offsets = np.arange(64), np.cumsum((0, *widths))

    def projector(s, k):  # Eq. 13, from each qubit's Z
        z = (1 - 2 * (codes >> offsets[s] + v & 1) for v in range(widths[s]))
        return math.prod((1 + (-1) ** (k >> v & 1) * z_v) / 2 for v, z_v in enumerate(z))

    h = surrogate.theta[0] + sum(
        theta * projector(s, k)
        for s in range(3)
        for k, theta in enumerate(surrogate.stage_table(s))
    )
    for s, t in combinations(range(3), 2):
        for (k, m), theta in np.ndenumerate(surrogate.pair_table(s, t)):
            h += theta * projector(s, k) * projector(t, m)
    actions = plain.all_actions(widths)
    singletons = Aliases(np.dstack([actions, np.ones_like(actions), np.ones_like(actions)]), codes)
    assert surrogate.predict(singletons) == pytest.approx(h)


def test_the_target_equals_the_rate_of_imaginary_time_evolution():
    widths = (2, 1, 2)
    surrogate, energies = random_surrogate(widths)
    tables = imaginary_time_target(surrogate, np.zeros(3, dtype=int), 0.37)
    offsets = np.cumsum((0, *widths))
    ours = dict.fromkeys(range(32), 0.0)
    for (s, t), table in tables.items():
        for (a, b), value in np.ndenumerate(table):
            ours[a << offsets[s] | b << offsets[t]] += value
    target, _ = by_finite_differences(widths, energies, 0, 0.37)
    assert [ours[support] for support in supports(widths)] == pytest.approx(target, abs=1e-6)


@pytest.mark.parametrize("widths", [(2, 1, 3), (1, 0, 2, 1, 1), (4,), (1, 1)])
@pytest.mark.parametrize(
    ("phi", "ridge"), [(0.42, 0.01), (0.25, 0), (math.pi / 4, 0.01), (math.pi / 4, 0)]
)
def test_the_velocity_equals_the_literal_svd_of_finite_differences(widths, phi, ridge):
    surrogate, energies = random_surrogate(widths)
    code = 0b101101 % len(energies)
    target, response = by_finite_differences(widths, energies, code, phi)
    u, sigma, vt = np.linalg.svd(response, full_matrices=False)
    expected = vt.T @ (sigma / (sigma**2 + ridge) * (u.T @ target))
    ours = velocity(surrogate, plain.all_actions(widths)[code], phi, ridge)
    assert ours.by_pair == pytest.approx(expected, abs=1e-5)
    mismatch = np.linalg.norm(response @ expected - target) / np.linalg.norm(target)
    assert ours.residual == pytest.approx(mismatch, abs=1e-6)


def test_a_small_angle_and_no_ridge_keep_their_digits():
    widths, phi = (3, 2, 3), 0.003
    surrogate, energies = random_surrogate(widths)
    rows, c = supports(widths), math.cos(2 * phi)
    pairs = [1 << i | 1 << j for i, j in combinations(range(8), 2)]
    response = -math.sin(2 * phi) * np.array(  # Eq. 22
        [
            [(row & pair).bit_count() * c ** (row ^ pair).bit_count() for pair in pairs]
            for row in rows
        ]
    )
    chances = abs(plain.state(Circuit(8, 0, phi, np.zeros(28)))) ** 2
    target = -hadamard(256)[rows] @ (chances * (energies - chances @ energies))
    expected = np.linalg.pinv(response) @ target
    ours = velocity(surrogate, np.zeros(3, dtype=int), phi, 0)
    assert ours.by_pair == pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(("emphasis", "ridge"), [(20, 0.1), (0, 3), (2, 0)])
def test_the_fit_equals_a_dense_solve_over_all_aliases(emphasis, ridge):
    encoding = encoding_of(problem_of('network = case("civanlar14")'))
    widths, generator = encoding.register.widths, np.random.default_rng(2)
    actions = plain.all_actions(widths)
    rows, row_of_code = distinct_rows(encoding.decode(actions))
    labelled, targets = generator.permutation(190)[:30], np.append(0, generator.random(29) / 4)
    surrogate = Surrogate(encoding.widths)
    options = {"emphasis": emphasis, "ridge": ridge, "tolerance": 1e-10}
    surrogate.fit(encoding.aliases(rows[:9]), targets[:9], **options)  # an earlier round
    surrogate.fit(encoding.aliases(rows[labelled]), targets, **options)

    design = plain.features(widths, actions)
    g = 30 * np.exp(-emphasis * targets) / np.exp(-emphasis * targets).sum()
    member = row_of_code[:, None] == labelled
    root_weights = np.sqrt(member @ (g / member.sum(axis=0)))
    penalty = math.sqrt(ridge) * np.eye(design.shape[1])[1:]
    wanted = np.append(root_weights * (member @ targets), np.zeros(len(penalty)))
    theta = np.linalg.lstsq(np.vstack([design * root_weights[:, None], penalty]), wanted)[0]
    assert surrogate.theta == pytest.approx(theta, abs=1e-6)

    energies = design @ surrogate.theta
    means = np.bincount(row_of_code, energies) / np.bincount(row_of_code)
    assert surrogate.predict(encoding.aliases(rows)) == pytest.approx(means)
    for place in range(0, 190, 7):
        code = encoding.code(surrogate.lowest_alias(encoding.aliases(rows[[place]])))
        assert row_of_code[code] == place
        assert energies[code] == pytest.approx(energies[row_of_code == place].min())


def test_schedules_stop_one_step_short_of_their_target():
    ends = {"start_rad": 0.5, "target_rad": 0.1}
    assert [schedule_of(Linear(**ends)).angle_rad(r, 4) for r in range(4)] == pytest.approx(
        [0.5, 0.4, 0.3, 0.2]
    )
    assert [schedule_of(Cosine(**ends)).angle_rad(r, 3) for r in range(3)] == pytest.approx(
        [0.5, 0.4, 0.2]
    )
