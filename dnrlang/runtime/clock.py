"""A trial's `seconds`: its working time over all sittings, without start-up."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from numba.core import event

_SAVE_EVERY_S = 0.2


class Clock(event.Listener):  # type: ignore[misc]
    """It stands still while Numba compiles or loads a kernel, which it hears as a listener."""

    def __init__(self, earlier_s: float = 0.0, save: Callable[[float], None] | None = None) -> None:
        self._counted_s = self._saved_s = earlier_s
        self._save = save
        self._pauses = 1
        self._since = 0.0
        self._thread = threading.get_ident()

    @property
    def seconds(self) -> float:
        return self._counted_s + (0 if self._pauses else time.perf_counter() - self._since)

    @contextmanager
    def running(self) -> Iterator[None]:
        with event.install_listener("numba:compiler_lock", self):
            self.on_end(None)
            try:
                yield
            finally:
                self.on_start(None)
                self.save_if_older(0)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.on_start(None)
        try:
            yield
        finally:
            self.on_end(None)

    def save_if_older(self, age_s: float = _SAVE_EVERY_S) -> None:
        if self._save and (seconds := self.seconds) - self._saved_s >= age_s:
            self._save(seconds)
            self._saved_s = seconds

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            self._counted_s = self.seconds
            self._pauses += 1

    def on_end(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            self._pauses -= 1
            self._since = time.perf_counter()


def saved_seconds(journal_path: Path) -> float:
    try:
        seconds = float(journal_path.with_name("seconds").read_bytes())
    except (OSError, ValueError):
        return 0.0
    return seconds if 0 <= seconds < math.inf else 0.0


def save_seconds(journal_path: Path, seconds: float) -> None:
    """Times stand beside the journal, so that equal runs have equal records."""
    with suppress(OSError):
        (draft := journal_path.with_name("seconds.part")).write_text(f"{seconds:.3f}\n")
        draft.replace(journal_path.with_name("seconds"))
