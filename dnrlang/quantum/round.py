"""One round's circuit, with what is needed to read its shots."""

from collections.abc import Callable
from typing import NamedTuple

from dnrlang.network.topology import Configuration
from dnrlang.quantum.circuit import Circuit
from dnrlang.quantum.hamiltonian import Hamiltonian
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
    hamiltonian: Callable[[], Hamiltonian]  # until the next round's fit


def round_name(window: int, number: int) -> str:
    """The stem of a round's files."""
    return f"window{window + 1:03}-round{number + 1:03}"
