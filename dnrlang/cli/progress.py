"""Shows on standard error what a slow command is doing. A quick one shows nothing."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from dnrlang.diagnostics.activity import Activity, doing, under_way
from dnrlang.diagnostics.messages import printable

_PATIENCE_S = 2.0
_LOOK_EVERY_S = 0.2
# A log hears of the same activity again after this long, or this share of the time so far.
_AGAIN_AFTER_S, _AGAIN_AFTER_SHARE = 10.0, 0.25


class Lines:
    """For a log or a pipe: a line now and then."""

    is_drawn = False

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._told: set[str] = set()
        self._last_s = 0.0

    def show(self, activities: list[Activity], elapsed_s: float) -> None:
        again_s = max(_AGAIN_AFTER_S, _AGAIN_AFTER_SHARE * elapsed_s)
        text = activities[-1].text
        if elapsed_s - self._last_s >= (again_s if text in self._told else _PATIENCE_S):
            self._told.add(text)
            self._last_s = elapsed_s
            self._stream.write(f"[{elapsed_s:.0f} s] {_described(activities)}\n")
            self._stream.flush()

    def erase(self) -> None: ...


class Bar:
    """For a terminal: one line that is drawn over, and leaves no trace."""

    def __init__(self, stream: TextIO) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn
        from rich.table import Column

        one_line = Column(no_wrap=True, overflow="ellipsis")
        self._progress = Progress(
            TextColumn("{task.fields[elapsed_s]:.0f} s"),
            BarColumn(12),
            TextColumn("{task.description}", markup=False, table_column=one_line),
            console=Console(file=stream),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._progress.add_task("", total=None, elapsed_s=0)

    @property
    def is_drawn(self) -> bool:
        return self._progress.live.is_started

    def show(self, activities: list[Activity], elapsed_s: float) -> None:
        counted = next((each for each in activities if each.total), activities[-1])
        self._progress.tasks[0].total = counted.total  # `update` cannot take a total away
        self._progress.update(
            self._task,
            completed=counted.done,
            description=_described(activities),
            elapsed_s=elapsed_s,
        )
        self._progress.start()
        self._progress.refresh()

    def erase(self) -> None:
        if self.is_drawn:
            self._progress.stop()


def _described(activities: list[Activity]) -> str:
    """Name the innermost activity, after the count that it is part of."""
    counts = (each for each in activities[:-1] if each.total and each.done < each.total)
    return printable("; ".join(map(str, [*counts, activities[-1]])))


class Status:
    """Watches from a thread of its own, as the work may be one long call into compiled code."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._display: Lines | Bar | None = None
        self._depth = 0  # of `working`; outside it, a command writes as it likes

    @property
    def is_drawn(self) -> bool:
        return bool(self._display and self._display.is_drawn)

    @contextmanager
    def watching(self) -> Iterator[None]:
        ended = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(sys.stderr, ended), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Keep the screen free for a message or a question."""
        with self._lock:
            if self._display:
                self._display.erase()
            yield

    @contextmanager
    def working(self, text: str) -> Iterator[Activity]:
        """Say what a command is doing, and leave the screen free for its result afterwards."""
        with doing(text) as activity:
            self._depth += 1
            try:
                yield activity
            finally:
                with self.hidden():
                    self._depth -= 1

    def _watch(self, stream: TextIO | None, ended: threading.Event) -> None:
        started_s = time.monotonic()
        if stream is None or ended.wait(_PATIENCE_S):
            return
        with suppress(OSError, ValueError):  # nobody is listening any more
            can_draw = stream.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")
            self._display = Bar(stream) if can_draw else Lines(stream)
            while not ended.is_set():
                with self._lock:
                    if self._depth and (activities := under_way()):
                        self._display.show(activities, time.monotonic() - started_s)
                ended.wait(_LOOK_EVERY_S)


status = Status()
