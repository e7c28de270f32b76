"""The queue of ties that rolling windows take their turns from (Algorithm 3)."""

from collections.abc import Sequence

from dnrlang.grid.topology import Configuration


def advanced(
    queue: Sequence[int], base: Configuration, following: Configuration, done: Sequence[int]
) -> tuple[int, ...]:
    """Drop the ties that have closed. Those that are `done`, then the new ones, go to the back."""
    still_open = sorted((tie for tie in queue if tie in following), key=lambda tie: tie in done)
    return (*still_open, *(link for link in following if link not in base))
