"""What a job costs."""

from typing import ClassVar, Literal

from dnrlang.quantum.circuit import GateCounts
from dnrlang.schema.blocks import Price
from dnrlang.schema.types import CallModel, about


class Tariff(CallModel):
    """The price of a job: per_job + max(minimum, shots × (per_shot + its gates' prices))."""

    positional: ClassVar[int] = 0
    kind: Literal["tariff"] = "tariff"
    one_qubit_usd: Price = about("For each one-qubit gate and shot.", 0.0, name="one_qubit")
    two_qubit_usd: Price = about("For each two-qubit gate and shot.", 0.0, name="two_qubit")
    per_shot_usd: Price = about("For each shot.", 0.0, name="per_shot")
    per_job_usd: Price = about("For each job.", 0.0, name="per_job")
    minimum_usd: Price = about("The least that a job's shots cost.", 0.0, name="minimum")

    def price_usd(self, gates: GateCounts, shots: int) -> float:
        shot_usd = gates.one_qubit * self.one_qubit_usd + gates.two_qubit * self.two_qubit_usd
        return self.per_job_usd + max(self.minimum_usd, shots * (self.per_shot_usd + shot_usd))
