"""One round's circuit, with what is needed to read its shots."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from dnrlang.diagnostics import DnrError
from dnrlang.network.topology import Configuration
from dnrlang.quantum.circuit import Circuit
from dnrlang.quantum.register import Register


class Round(NamedTuple):
    window: int
    number: int
    base: Configuration
    register: Register
    circuit: Circuit
    shots: int
    seed: int
    # How the circuit was made.
    step: float
    fit_error: float
    residual: float


def checked_counts(counts: Mapping[int, int], circuit: Circuit) -> dict[int, int]:
    """Check what a user's own sampler returns."""

    def is_whole(number: float, below: float) -> bool:
        return not isinstance(number, str) and number % 1 == 0 and 0 <= number < below

    if not (
        isinstance(counts, Mapping)
        and all(
            is_whole(c, 1 << circuit.qubits) and is_whole(n, math.inf) for c, n in counts.items()
        )
        and any(counts.values())
    ):
        raise DnrError(
            f"a sampler must return whole counts by code, a whole number below 2**{circuit.qubits}"
        )
    return {int(code): int(count) for code, count in counts.items() if count}
