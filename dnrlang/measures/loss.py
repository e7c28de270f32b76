"""The active power that the network wastes."""

from dnrlang.measures.measure import Measure
from dnrlang.schema.types import Dimension

LOSS = Measure(
    "loss",
    "loss_kw",
    Dimension.POWER,
    "The power lost; with `loads`, its mean over time.",
    lambda candidate: candidate.flow.loss_kw,
    has_estimate=True,
    has_relaxation=True,
)
