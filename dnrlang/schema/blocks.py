"""The values and blocks of settings that several parts share, each declared once.

A declaration gives the type, unit, range, default and help. Checks, messages, hover text and the
reference page all derive from it. Help that ends in "Paper: ..." gives the paper's symbol.
"""

import math
from typing import Annotated, Any, ClassVar, Literal

from annotated_types import Ge, Gt, Le, MaxLen, MinLen
from pydantic import AfterValidator

from dnrlang.schema.pauli import PAPER_GENERATORS, checked_generator
from dnrlang.schema.plugins import AnsatzPlugin
from dnrlang.schema.types import CallModel, Dimension, Model, Shape, about

Auto = Literal["auto"]
Count = Annotated[int, Ge(1), Le(1_000_000)]
ShotCount = Annotated[int, Ge(1), Le(10_000_000)]
Whole = Annotated[int, Ge(0), Le(1_000_000)]
Weight = Annotated[float, Ge(0), Le(1e6)]
Probability = Annotated[float, Ge(0), Le(1)]
WarmAngle = Annotated[float, Dimension.ANGLE, Gt(0), Le(math.pi / 4)]
Percent = Annotated[float, Dimension.SHARE, Ge(0), Le(1000)]
Price = Annotated[float, Dimension.MONEY, Ge(0)]
Voltage = Annotated[float, Dimension.VOLTAGE, Ge(0), Le(2)]
SwitchId = Annotated[str, Shape.ID]
Switches = Annotated[tuple[SwitchId, ...], Shape.SET]


class Case(CallModel):
    """A network that ships with dnrlang."""

    kind: Literal["case"] = "case"
    name: str = about("One of the names that `dnrc cases` lists.")


class File(CallModel):
    """A network of your own."""

    kind: Literal["file"] = "file"
    path: Annotated[str, Shape.PATH] = about(
        "An OpenDSS `.dss`, a MATPOWER `.m` or `.mat`, a pandapower `.json`, a workbook, "
        "a table, or a folder of tables."
    )
    voltage_kv: Annotated[float, Dimension.LINE_VOLTAGE, Ge(1e-3), Le(2000)] | None = about(
        "For tables: the nominal voltage, line to line.", None, name="voltage"
    )
    sources: Annotated[tuple[SwitchId, ...], Shape.SET] = about(
        "For tables: the buses that supply the network; else the first branch's sending bus.", ()
    )
    source_voltage_pu: Annotated[float, Dimension.VOLTAGE, Ge(0.5), Le(2)] | None = about(
        "For tables: the voltage at which the sources are held; else 1 pu.",
        None,
        name="source_voltage",
    )
    base_kva: Annotated[float, Dimension.APPARENT_POWER, Gt(0), Le(1e9)] | None = about(
        "For tables in per unit: the base power.", None, name="base"
    )
    columns: tuple[str, ...] = about(
        'For tables: what the columns mean, in order; "NAME:" starts those of another table.', ()
    )

    @property
    def arguments(self) -> dict[str, Any]:
        """Those beside the path that are given, by attribute."""
        return self.model_dump(exclude={"kind", "path"}, exclude_defaults=True)


class Share(Model):
    percent: Annotated[float, Dimension.SHARE, Ge(0), Le(100)] = about("A share of the whole.")


class Busiest(CallModel):
    """The closed switches that carry most current when every switch is closed."""

    kind: Literal["busiest"] = "busiest"
    count: Whole | Annotated[Share, Shape.PERCENTAGE] = about(
        "How many, or what share of all switches, rounded up."
    )


class Constant(CallModel):
    """The same angle in every round."""

    kind: Literal["constant"] = "constant"
    angle_rad: WarmAngle = about("The angle.", name="angle")


class _Ramp(CallModel):
    positional: ClassVar[int] = 2
    start_rad: WarmAngle = about("The first round's angle.", name="start")
    target_rad: WarmAngle = about("The angle that round T would have.", name="target")


class Linear(_Ramp):
    """Even steps from one angle towards another."""

    kind: Literal["linear"] = "linear"


class Cosine(_Ramp):
    """Half a cosine wave from one angle towards another."""

    kind: Literal["cosine"] = "cosine"


class Level(CallModel):
    """A load level, and how long it lasts."""

    positional: ClassVar[int] = 2
    kind: Literal["level"] = "level"
    load_percent: Percent = about("All loads, as a share of those given.", name="load")
    duration_s: Annotated[float, Dimension.TIME, Gt(0), Le(1e10)] = about(
        "Its length.", name="duration"
    )


class ProfileFile(CallModel):
    """A table with a row for each time step, and a column for all loads or for each."""

    kind: Literal["profile"] = "profile"
    path: Annotated[str, Shape.PATH] = about("A CSV or text table, or a workbook.")


class Shapes(CallModel):
    """An OpenDSS model's own load shapes."""

    kind: Literal["shapes"] = "shapes"
    period: Literal["daily", "yearly"] = about("Which of each load's shapes.")
    at_s: Annotated[float, Dimension.TIME, Ge(0), Le(8784 * 3600)] | None = about(
        "Just this moment of them.", None, name="at"
    )


class _Series(CallModel):
    positional: ClassVar[int] = 3
    start: float = about("The first value, with its unit if it has one.")
    stop: float = about("The last value, in the same unit.")
    count: Annotated[int, Ge(2), Le(1000)] = about("How many values.")


class Linspace(_Series):
    """Evenly spaced numbers, for a sweep or any other list of numbers."""

    kind: Literal["linspace"] = "linspace"

    def at(self, share: float) -> float:
        return (1 - share) * self.start + share * self.stop


class Logspace(_Series):
    """Numbers that grow by a constant factor. The ends are values, and not exponents."""

    kind: Literal["logspace"] = "logspace"

    def at(self, share: float) -> float:
        return math.pow(self.start, 1 - share) * math.pow(self.stop, share)

    def conflict(self) -> str:
        return "" if min(self.start, self.stop) > 0 else "both ends must be above 0"


SERIES: dict[str, type[Linspace | Logspace]] = {"linspace": Linspace, "logspace": Logspace}
Schedule = Linear | Cosine | Constant | Annotated[tuple[WarmAngle, ...], MinLen(1)]


class Budget(Model):
    initial: Count = about("Usable labels before the first circuit. Paper: N₀, Algorithm 2.", 60)
    batch: Count = about("New usable labels in a round. Paper: B, Algorithm 2.", 44)
    circuits: Annotated[int, Ge(0), Le(10_000)] = about(
        "The most rounds, of one circuit each, in a window. Paper: T, Eq. 26.", 10
    )
    shots: ShotCount | Annotated[tuple[ShotCount, ...], MinLen(1)] = about(
        "Shots of a circuit, or a list with one number for each round. Paper: S_r, Algorithm 2.",
        2000,
    )
    labels: Count | Auto = about(
        "The most usable labels of a search, or of each of the paper's windows. `auto` is "
        "initial + circuits × batch for the paper's method and `random`; other searches then "
        "stop by themselves, and `exhaustive` always does. Paper: N, Algorithm 2.",
        "auto",
    )

    @property
    def label_cap(self) -> int:
        return self.initial + self.circuits * self.batch if self.labels == "auto" else self.labels

    @property
    def given_labels(self) -> int | None:
        return None if self.labels == "auto" else self.labels

    @property
    def shots_by_round(self) -> tuple[int, ...]:
        return (self.shots,) * self.circuits if isinstance(self.shots, int) else self.shots


class SurrogateSettings(Model):
    emphasis: Weight = about("How strongly the fit favours low losses. Paper: β_e, Eq. 9.", 20.0)
    ridge: Weight = about("The penalty on the coefficients. Paper: α, Eq. 11.", 0.1)
    order: Annotated[int, Ge(1), Le(3)] = about("The most stages in one term. Paper: 2, Eq. 10.", 2)
    scale_kw: Literal["default_loss", "spread"] | Annotated[float, Dimension.POWER, Ge(1e-6)] = (
        about(
            "The loss difference that counts as 1: the start's loss, the median of the fitted "
            "losses less their least, or a power. Paper: Δ_L, Eq. 9.",
            "default_loss",
            name="scale",
        )
    )


class Qite(Model):
    step: Weight | Auto = about(
        "The imaginary-time step. 0 samples the warm start alone; `auto` chooses it each round "
        "from the size of the angles. Paper: Δτ, Eq. 25.",
        4.0,
    )
    ridge: Weight = about("The penalty on the angles' velocities. Paper: λ, Eq. 25.", 0.01)
    prune_rad: Annotated[float, Dimension.ANGLE, Ge(0)] = about(
        "Leave out pair gates whose angle |μ| is below this.", 0.0, name="prune"
    )
    generators: Annotated[
        tuple[Annotated[str, AfterValidator(checked_generator)], ...],
        Shape.ONE_OR_MANY,
        Shape.DISTINCT,
        MinLen(1),
        MaxLen(16),
    ] = about(
        'Sums of Pauli words on one qubit or two, as in `["Y", "YZ+ZY"]`. Each has an angle for '
        "each qubit or pair. Paper: A_ij, Eq. 19.",
        PAPER_GENERATORS,
    )
    ansatz: Literal["paper", "lean", "ideal"] | AnsatzPlugin = about(
        "The paper's two ZZ gates for every pair of qubits, or a few chosen ones. `ideal` has no "
        "circuit: it samples the exact imaginary-time state classically.",
        "paper",
    )
    gates: Annotated[int, Ge(0), Le(10_000)] = about(
        "The most two-qubit gates in a circuit of the lean ansatz.", 20
    )
    reach_rad: Annotated[float, Dimension.ANGLE, Ge(0), Le(math.pi)] = about(
        "The length of the lean ansatz's vector of angles. It takes the place of `step` and "
        "`ridge`, but `step = 0` still samples the warm start alone.",
        0.2,
        name="reach",
    )
    guided: bool = about("Guide the loop by the loss estimate, as `std/guided` does.", False)


class Window(Model):
    count: Annotated[int, Ge(1), Le(100_000)] | Auto = about(
        "The most windows; `auto` is sized to the network. Paper: W, Algorithm 3.", "auto"
    )
    ties: Annotated[int, Ge(1), Le(63)] = about("Ties in a window. Paper: p_win, Algorithm 3.", 4)
    overlap: Whole = about(
        "Ties that a window shares with the next. Paper: p_win − p_adv, Algorithm 3.", 0
    )
    max_qubits: Count | Auto = about(
        "A wider window drops ties from its end; `auto` is what the backend has.", "auto"
    )
    order: Literal["queue", "coupled"] = about(
        "Take neighbours in the queue, or ties whose loops share branches.", "queue"
    )
    passes: Annotated[int, Ge(1), Le(1000)] | Auto = about(
        "With `count = auto`, allow windows for this many passes over all the ties; "
        "`auto` is 2, or 500 in the guided loop.",
        "auto",
    )


class GuideSettings(Model):
    keep: Count = about("How many of the best estimates the surrogate is fitted to.", 150)
    sweeps: Whole = about("Passes over the ties in one uphill walk; 0 never walks uphill.", 12)
    patience: Count = about("Stop after this many walks in a row that improve nothing.", 4)


class CompareSettings(Model):
    against: Annotated[str, Shape.WORD] | None = about(
        'The control: an arm, or a swept value such as `"search=random"`; else the first row.', None
    )
    metric: Annotated[str, Shape.WORD] = about(
        "`labels_to_goal`, `solves_to_goal`, `circuits_to_goal`, or a numeric field of a run.",
        "labels_to_goal",
    )
    goal: Annotated[str, Shape.QUANTITY] | None = about(
        "The objective's value that counts as success; else the best that any trial reached.", None
    )


class Money(Model):
    amount: float
    currency: str


Amount = Annotated[Money, Shape.MONEY]
Hours = Annotated[float, Dimension.HOURS, Ge(0), Le(8760)]
Band = Annotated[tuple[Voltage, Voltage], Shape.INTERVAL]


class OwnLimits(Model):
    """The keys of `limits` that are not measures."""

    voltage_pu: Band | None = about("The band for every bus and phase.", None, name="voltage")
    lv_voltage_pu: Band | Literal["any"] | None = about(
        "The band for buses under 1 kV, if it is not `voltage`; `any` frees them.",
        None,
        name="lv_voltage",
    )
    loading_percent: Percent | None = about(
        "The most current in a branch, as a share of its rating.", None, name="loading"
    )
    rating: Literal["normal", "emergency"] = about(
        "Which ratings `loading` refers to. A branch with no emergency one keeps its normal one.",
        "normal",
    )
    exempt: Switches = about(
        'Branches and buses that no limit applies to. A bus may be written `"bus.7"`.',
        (),
        name="except",
    )
    existing: Literal["forbid", "tolerate"] = about(
        "`tolerate` accepts a breach that the start has too, unless it gets clearly worse.",
        "forbid",
    )
    operations: Whole | None = about("Switch movements from the start; an exchange is 2.", None)


class Reliability(Model):
    failures_per_km: Weight | None = about(
        "Failures in a year for each km of a line whose file gives it no rate.", None
    )
    repair_h: Hours | None = about(
        "The time to repair a branch whose file gives it none.", None, name="repair"
    )
    switching_h: Hours = about("The time to isolate a fault and restore.", 1.0, name="switching")


class Prices(Model):
    per_mwh: Amount | None = about("The price of a MWh of loss.", None)
    per_operation: Amount | None = about("The cost of moving one switch.", None)
    per_unserved_kwh: Amount | None = about("The cost of a kWh that is not supplied.", None)
    years: Annotated[float, Gt(0), Le(1000)] = about(
        "The years over which the cost of the operations is spread.", 1.0
    )

    @property
    def currency(self) -> str:
        """Empty if no price is given."""
        return next((price.currency for _, price in self if isinstance(price, Money)), "")
