"""The parts of a result that an operator acts on."""

from typing import Literal

from dnrlang.network.model import Record
from dnrlang.problem.limits import Breach

Reason = Literal["start", "isolate", "restore"]


class Preparation(Record):
    """A single operation of step 0, which takes the file's state to the start."""

    action: Literal["open", "close"]
    switch: str
    reason: Reason = "start"

    @property
    def cells(self) -> tuple[str, str]:
        """What stands under `close` and `open` in a table."""
        return (self.switch, "") if self.action == "close" else ("", self.switch)


class SwitchingStep(Record):
    """A pair of operations. The loss and the voltage are those after it."""

    close: str
    open: str
    loss_kw: float
    min_voltage_pu: float | None
    within_limits: bool
    gain_kw: float | None = None
    order: Literal["close_first", "open_first"] = "close_first"
    loop_current_a: float | None = None
    loop_within_rating: bool | None = None  # None without ratings, or without a loop
    interrupts_kw: float | None = 0.0
    breaches: list[Breach] = []  # the worst of each kind


class Unserved(Record):
    bus: str
    load_kw: float


class FrontPoint(Record):
    """The least loss found at some number of operations, or at some lowest voltage."""

    operations: int
    min_voltage_pu: float | None
    loss_kw: float
    open: list[str]
