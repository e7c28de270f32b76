"""What is kept on disk about a job."""

from typing import Literal, NamedTuple, Protocol


class Attempt(NamedTuple):
    """One try at running one circuit.

    A refused one surely made no job, and is tried again under its name. A void one failed or was
    cancelled. Neither is charged.
    """

    circuit: int
    name: str
    price_usd: float
    state: Literal["intended", "refused", "accepted", "void"] = "intended"
    job_id: str = ""
    intended_at_s: float = 0.0  # since the epoch; 0 if unknown
    billed_usd: float | None = None  # what IonQ says that it charged; `price_usd` is the tariff's

    @property
    def cost_usd(self) -> float:
        return self.price_usd if self.billed_usd is None else self.billed_usd

    @property
    def number(self) -> int:
        return int(self.name.rpartition("-")[2])

    @property
    def may_be_charged(self) -> bool:
        """True from the moment it is intended, since its POST may have got through."""
        return self.state in ("intended", "accepted")


def job_name(run_id: str, circuit: int, number: int) -> str:
    """Names follow from the run alone, so a job can be found again when its record is lost."""
    return f"dnr-{run_id}-{circuit + 1}-{number}"


class JobBook(Protocol):
    def attempts(self, circuit: int) -> list[Attempt]:
        """Return each attempt in its latest state."""

    def write(self, attempt: Attempt) -> None:
        """Put the attempt on disk; refuse an intended one that would pass `max_cost`."""
