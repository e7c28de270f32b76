"""The parts of a result that an operator acts on."""

import operator
from typing import Literal

from pydantic import Field

from dnrlang.network.model import Record
from dnrlang.problem.limits import Breach

Reason = Literal["start", "isolate", "restore", "shed"]


class Preparation(Record):
    """A single operation of step 0, which takes the file's state to the start."""

    action: Literal["open", "close"]
    switch: str
    reason: Reason = "start"
    # Few have these, and the JSON has them only then.
    interrupts_kw: float = Field(default=0.0, exclude_if=operator.not_)  # of load that had a supply
    parallels_sources: bool = Field(default=False, exclude_if=operator.not_)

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
    parallels_sources: bool = False  # whether its loop runs through two sources or stations
    objective_value: float | None = None  # after it, if the objective is not the loss
    yearly_saving: float | None = None  # at the spec's `prices`, its operations paid for


class Unserved(Record):
    bus: str
    load_kw: float


class FrontPoint(Record):
    """The best objective found at some value of the trade-off's measure."""

    operations: int
    min_voltage_pu: float | None
    loss_kw: float
    open: list[str]
    measures: dict[str, float] = {}


class Objective(Record):
    name: str
    value: float | None
    default_value: float | None
    is_maximized: bool = False
    unit: str = ""


class Feeder(Record):
    """With `loads`, its load and loss are means over time."""

    head: str
    load_kw: float
    loss_kw: float
    min_voltage_pu: float | None
    max_loading_percent: float | None
    customers: int


class LoadBalance(Record):
    """What became of the load that an outage cut off."""

    faulted_kw: float  # in the section
    restored_kw: float
    stranded_kw: float  # no tie reaches it
    shed_kw: float  # a limit keeps it off
    faulted_customers: int
    restored_customers: int
    stranded_customers: int
    shed_customers: int
    least_shed_proven: bool
