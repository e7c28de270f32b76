"""The active power that the network wastes, and the switching that it takes to get there."""

from typing import Annotated

from dnrlang.measures.measure import Measure
from dnrlang.schema.blocks import Whole
from dnrlang.schema.types import Dimension

LOSS = Measure(
    "loss",
    "loss_kw",
    "loss",
    "kW",
    Annotated[float, Dimension.POWER],
    "The power lost; with `loads`, its mean over time.",
    lambda candidate: candidate.flow.loss_kw,
    estimate=lambda _: {"loss": 1},
    has_relaxation=True,
)
OPERATIONS = Measure(
    "operations",
    "operations",
    "operations",
    "",
    Whole,
    "Switch movements from the start, or from just after an outage is isolated.",
    lambda candidate: candidate.problem.operations(candidate.configuration),
    digits=0,
    estimate=lambda _: {"operations": 1},
    notable_share=None,
)
