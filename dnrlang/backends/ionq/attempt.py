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

    @property
    def may_be_charged(self) -> bool:
        """True from the moment it is intended, since its POST may have got through."""
        return self.state in ("intended", "accepted")


class JobBook(Protocol):
    def attempts(self, circuit: int) -> list[Attempt]:
        """Return each attempt in its latest state."""

    def write(self, attempt: Attempt) -> None:
        """Put the attempt on disk; refuse an intended one that would pass `max_cost`."""
