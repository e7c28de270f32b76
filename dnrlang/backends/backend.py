"""What every backend declares: its limits, its price, and how it runs a circuit."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

from dnrlang.backends.remote.attempt import JobBook
from dnrlang.diagnostics import Diagnostic, DnrError
from dnrlang.quantum.ansatz.table import Ansatz, Form
from dnrlang.quantum.circuit import GateCounts
from dnrlang.quantum.parts import Capacity
from dnrlang.quantum.round import Round
from dnrlang.schema.types import CallModel

if TYPE_CHECKING:
    from dnrlang.backends.remote.jobs import JobApi
    from dnrlang.ir.spec import SweepPoint

# Takes a circuit's place in the run, and its round. Returns how often each code was measured.
CircuitRunner = Callable[[int, Round], Mapping[int, int]]


class TrialAccess(NamedTuple):
    """What a backend may know of the trial that it serves."""

    run_id: str
    threads: int
    began_s: float  # since the epoch
    is_resumed: bool  # jobs may then exist, even if the journal is gone
    open_book: Callable[[], JobBook]


class Backend(CallModel):
    """Its fields are the arguments of its call in a spec. Importing it must load nothing heavy."""

    has_jobs: ClassVar[bool] = False  # that can be found again, and cancelled
    # Whether a seed decides its shots, on this machine and for nothing.
    is_repeatable: ClassVar[bool] = False

    @abstractmethod
    def price_usd(self, gates: GateCounts, shots: int) -> float:
        """There is no default, so that nothing counts as free by oversight."""

    @abstractmethod
    def capacity(self, qubits: int, form: Form) -> Capacity: ...

    @abstractmethod
    def open(self, trial: TrialAccess) -> CircuitRunner: ...

    def connect(self) -> JobApi:
        """Return the service of a remote backend."""
        raise DnrError(f"{self.machine} has no jobs that could be cancelled")

    @property
    def tariff_source(self) -> str | None:
        """Where its prices come from; None if it is free."""
        return "declared by the backend" if self.price_usd(GateCounts(1, 1), 1) else None

    @property
    def is_paid(self) -> bool:
        return self.tariff_source is not None

    @property
    def is_remote(self) -> bool:
        """Whether it needs this machine's ledger or files, and so cannot run on Dask."""
        return self.has_jobs or self.is_qpu

    @property
    def is_qpu(self) -> bool:
        """Whether its circuits take a real machine's time."""
        return self.is_paid

    @property
    def spending_limit_usd(self) -> float | None:
        limit: float | None = getattr(self, "max_cost_usd", None)
        return limit

    @property
    def machine(self) -> str:
        return f"`{self.function()}()`"

    @property
    def remark(self) -> str:
        """What `dnrc plan` should add."""
        return ""

    def fidelity(self, gates: GateCounts) -> float | None:
        """Return the chance that a shot meets no error; None if the noise is not known."""
        return None

    def as_run(self, ansatz: Ansatz, qubits: int) -> tuple[GateCounts, float | None]:
        """Return the most gates that it runs for one circuit, and their fidelity."""
        return (gates := ansatz.most_gates(qubits)), self.fidelity(gates)

    @property
    def export_caveat(self) -> str:
        """How what it ran may differ from the circuits that it was given."""
        return ""

    def identity(self) -> Self:
        """Return it without the arguments that change no result, such as prices."""
        return self

    def faults(self, source: SweepPoint) -> Iterator[Diagnostic]:
        yield from ()
