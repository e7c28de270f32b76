"""What is kept on disk about a job."""

from typing import Literal, NamedTuple, Protocol


class Attempt(NamedTuple):
    """One try at running one circuit. A void one failed or was cancelled, and is not charged."""

    circuit: int
    name: str
    price_usd: float
    state: Literal["intended", "accepted", "void"] = "intended"
    job_id: str = ""


class JobBook(Protocol):
    def attempts(self, circuit: int) -> list[Attempt]:
        """Return each attempt in its latest state."""

    def write(self, attempt: Attempt) -> None:
        """Put the attempt on disk; refuse an intended one that would pass `max_cost`."""
