"""What is being done just now. Saying so costs next to nothing; the command line may show it."""

from collections.abc import Iterator
from contextlib import contextmanager


class Activity:
    """The worker may change `detail`, `done` and `total` as it goes."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.detail = ""
        self.done = 0
        self.total: int | None = None

    def __str__(self) -> str:
        return f"{self.text}: {self.detail}" if self.detail else self.text


_under_way: list[Activity] = []


@contextmanager
def doing(text: str) -> Iterator[Activity]:
    _under_way.append(activity := Activity(text))
    try:
        yield activity
    finally:
        _under_way.remove(activity)


def under_way() -> list[Activity]:
    """Return the activities, each within the one before it."""
    return _under_way.copy()
