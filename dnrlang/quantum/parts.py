"""The four parts of a QITE search, each with its settings and its sizes.

The plan holds these records, `dnrc plan` shows them, and the searches run on them. Sizes are those
of a stage's first register, and empty where only the run can tell.
"""

import math
from itertools import combinations
from typing import Literal, NamedTuple

from pydantic import computed_field

from dnrlang.network.model import Record
from dnrlang.quantum.circuit import MAX_QUBITS
from dnrlang.schema.pauli import PAPER_GENERATORS
from dnrlang.schema.plugins import AnsatzPlugin


class Capacity(NamedTuple):
    """What one register needs of a backend, and the most that the backend takes."""

    engine: str
    memory_bytes: int = 0
    max_qubits: int = MAX_QUBITS
    # For `window.max_qubits = auto`. It is not read off this machine, so that results travel.
    window_qubits: int = 36


class DecoderPart(Record):
    kind: Literal["decoder"] = "decoder"
    ties: tuple[str, ...]
    widths: tuple[int, ...]
    qubits: int  # without widths, a bound
    is_tight: bool = True  # if not, the later widths are upper bounds

    @computed_field  # type: ignore[prop-decorator]
    @property
    def codes(self) -> int:
        return 1 << self.qubits


class SurrogatePart(Record):
    kind: Literal["surrogate"] = "surrogate"
    emphasis: float
    ridge: float
    tolerance: float
    scale_kw: float | Literal["default_loss", "spread"]
    coefficients: int | None
    pauli_terms: int | None  # those that the Hamiltonian retains, the identity aside
    order: int = 2

    @staticmethod
    def sizes(widths: tuple[int, ...], order: int) -> tuple[int | None, int | None]:
        """Return the coefficients (Eq. 10), and the Pauli terms within `order` stages or fewer."""

        def count(per_stage: list[int]) -> int:
            sets = (each for size in range(order) for each in combinations(per_stage, size + 1))
            return sum(map(math.prod, sets))

        if not widths:
            return None, None
        return 1 + count([1 << w for w in widths]), count([(1 << w) - 1 for w in widths])


def model_bytes(coefficients: int, angles: int) -> int:
    """Estimate the memory of a round's fit and its solve: some copies of each, and rows of G."""
    return 8 * (10 * coefficients + 4 * angles**2 + 3 * 2048 * angles)


class Schedule(Record):
    """The warm-start angles: one for each round, or the two ends of a ramp."""

    shape: Literal["list", "constant", "linear", "cosine"]
    angles_rad: tuple[float, ...]

    def angle_rad(self, number: int, rounds: int) -> float:
        """Eq. 26: the last round stops one step short of the target."""
        if self.shape in ("list", "constant"):
            return self.angles_rad[number if self.shape == "list" else 0]
        (start_rad, target_rad), share = self.angles_rad, number / rounds
        if self.shape == "cosine":
            share = (1 - math.cos(math.pi * share)) / 2
        return start_rad + share * (target_rad - start_rad)


class CircuitPart(Record):
    """Counts and prices are the most that the stage can take."""

    kind: Literal["circuit"] = "circuit"
    ansatz: Literal["paper", "lean", "ideal"] | AnsatzPlugin
    schedule: Schedule
    step: float | Literal["auto"]
    ridge: float
    prune_rad: float
    gates: int  # these two are the lean ansatz's
    reach_rad: float
    shots_by_round: tuple[int, ...]
    circuits: int
    shots: int
    one_qubit_gates: int
    two_qubit_gates: int
    fidelity: float | None  # None where the noise is not known
    cost_usd: float
    engine: str
    memory_bytes: int
    generators: tuple[str, ...] = PAPER_GENERATORS
    angles: int = 0  # the unknowns of Eq. 25


class WindowPart(Record):
    kind: Literal["window"] = "window"
    size: int  # in ties
    overlap: int
    order: Literal["queue", "coupled"]
    qubit_limit: int  # a wider window drops ties
    count: int = 1
    max_qubits: int = 0  # that any window of this network can have
    ties: tuple[str, ...] = ()  # of the first, where no search comes before it


class QiteParts(Record):
    """The parts, and the budget of Algorithm 2 in which they take turns."""

    decoder: DecoderPart
    surrogate: SurrogatePart
    circuit: CircuitPart
    window: WindowPart | None
    initial: int
    batch: int
    rounds: int
    label_cap: int
