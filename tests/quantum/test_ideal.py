import numpy as np
import plain
import pytest
from helpers import as_array, assert_drawn_from
from registers import random_surrogate

from dnrlang import Circuit
from dnrlang.quantum.ansatz import ideal
from dnrlang.quantum.ansatz.table import Ideal, WarmStart
from dnrlang.schema.blocks import Qite


@pytest.mark.parametrize("most_enumerated", [22, 0], ids=["enumerated", "gibbs"])
def test_the_ideal_state_is_the_warm_start_after_imaginary_time(monkeypatch, most_enumerated):
    monkeypatch.setattr(ideal, "_MOST_QUBITS_ENUMERATED", most_enumerated)
    widths, code = (2, 0, 3, 1, 2), 0b10110110
    surrogate, energies = random_surrogate(widths)
    warm = abs(plain.state(Circuit(8, code, 0.5, ()))) ** 2
    start = WarmStart(8, code, 0.5, plain.all_actions(widths)[code])
    state, step, _ = Ideal(Qite(step="auto")).update(surrogate, start)
    assert 2 * step * np.sqrt(np.cov(energies, aweights=warm, ddof=0)) == pytest.approx(1.5)
    assert_drawn_from(as_array(state.sample(40_000, 1), 8), warm * np.exp(-2 * step * energies))
