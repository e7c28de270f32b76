"""The typed parts of a trial's result. Their fields, side by side, are its public JSON."""

from typing import Literal

from pydantic import ConfigDict

from dnrlang.network.model import Record
from dnrlang.problem.limits import Breach
from dnrlang.results.records import (
    Feeder,
    FrontPoint,
    LoadBalance,
    Objective,
    Preparation,
    SwitchingStep,
    Unserved,
)
from dnrlang.schema.printing import Params

Status = Literal["finished", "failed", "unfinished", "waiting"]


class Part(Record):
    model_config = ConfigDict(extra="forbid")


class TrialName(Part):
    id: str
    seed: int
    params: Params
    fingerprint: str


class Ending(Part):
    status: Status
    error: str = ""
    error_status: int = 0


class Assessment(Part):
    """The answer beside the start. With `loads`, a loss is the mean and a voltage the lowest."""

    default_loss_kw: float | None = None
    loss_kw: float | None = None
    default_energy_kwh: float | None = None
    energy_kwh: float | None = None
    default_load_kw: float | None = None
    load_kw: float | None = None
    unserved_kw: float | None = None
    unserved: list[Unserved] = []
    outage: list[str] = []  # the faulted branches, with the others between the same switches
    isolating: list[str] | None = None  # the switches that open around them; None in older stores
    open: list[str] = []
    preparation: list[Preparation] = []
    to_close: list[str] = []
    to_open: list[str] = []
    operations: int = 0
    switching_plan: list[SwitchingStep] = []
    default_min_voltage_pu: float | None = None
    min_voltage_pu: float | None = None
    default_min_mv_voltage_pu: float | None = None  # of buses of 1 kV and more
    min_mv_voltage_pu: float | None = None
    default_max_loading_percent: float | None = None
    max_loading_percent: float | None = None
    violations: list[str] = []  # the limits that even the nearest configuration breaks
    breaches: list[Breach] = []
    existing_breaches: list[Breach] = []  # those that the start has too, and that are tolerated
    objective: Objective | None = None
    default_measures: dict[str, float] = {}
    measures: dict[str, float] = {}  # by key, all that the data allows
    currency: str = ""
    default_feeders: list[Feeder] = []
    feeders: list[Feeder] = []
    names: dict[str, str] = {}  # the model's own, by id; a bus's key is as in `bus.7`
    switch_buses: dict[str, tuple[str, str]] = {}  # the ends of each switch that is operated


class SearchStats(Part):
    solves: int = 0
    ruled_out: int = 0  # not solved, for leaving a phase dead or taking too many operations
    best_at: int | None = None
    best_at_circuit: int = 0  # circuits run by then
    improvements: list[tuple[int, float]] = []
    improved_values: list[float] = []  # the objective's, if that is not the loss
    improved_at: list[tuple[int, int]] = []  # the usable labels, and the circuits, by then
    # How many of the first improvements break a limit, or leave more load off than the last.
    improvements_outside: int = 0
    improved_by: list[str] = []  # the search behind each improvement
    estimates: int = 0
    binding: str = ""  # what keeps load off, or else the limit that the result is held at


class Proof(Part):
    stop_reason: str = ""
    proven: bool = False
    infeasible: bool = False
    lower_bound_kw: float | None = None
    gap_percent: float | None = None
    assumptions: list[str] = []  # of the bound, and of the reliability indices


class Front(Part):
    front: list[FrontPoint] = []
    front_measure: str = ""  # what the objective is set against


class Restored(Part):
    restoration: LoadBalance | None = None


class Warnings(Part):
    warnings: list[str] = []


class Usage(Part):
    circuits: int = 0
    shots: int = 0
    cost_usd: float = 0.0
    seconds: float = 0.0
