"""Samplers that run here: the simulator that a spec names, or a user's own."""

import math
from collections.abc import Mapping

from dnrlang.diagnostics import DnrError
from dnrlang.ir.settings import Aer, Local
from dnrlang.quantum.circuit import Circuit, Sampler


def simulator(backend: Local | Aer, threads: int) -> Sampler:
    if isinstance(backend, Aer):
        from dnrlang.backends.aer import AerSampler

        return AerSampler(backend, threads)
    from dnrlang.backends.local.sampler import LocalSampler

    return LocalSampler(backend, threads)


def checked_counts(counts: Mapping[int, int], circuit: Circuit) -> dict[int, int]:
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
