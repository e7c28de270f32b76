"""`local()`: dnrlang's own simulator."""

from typing import Annotated, Literal

from annotated_types import Ge, Le

from dnrlang.backends.aer import Aer
from dnrlang.backends.backend import CircuitRunner, TrialAccess
from dnrlang.backends.noise import Simulator
from dnrlang.quantum.ansatz.table import Form
from dnrlang.quantum.parts import Capacity
from dnrlang.schema.blocks import Auto, Count
from dnrlang.schema.types import about

# Above this, the matrix product state is the faster of the two engines.
_LARGEST_AUTO_EXACT = 22


class Local(Simulator):
    """dnrlang's own simulator."""

    kind: Literal["local"] = "local"
    method: Literal["auto", "exact", "mps"] = about(
        "State vector or matrix product state; `auto` takes the faster for each register.", "auto"
    )
    bond: Annotated[int, Ge(1), Le(1024)] = about("The largest bond of a matrix product state.", 64)
    patterns: Count | Auto = about(
        "With noise, how many error patterns a circuit's faulty shots share; "
        "`auto` gives each its own up to 14 qubits, and is 64 above.",
        "auto",
    )

    def capacity(self, qubits: int, form: Form) -> Capacity:
        if form == "lean":
            return Capacity("chain")
        if form == "gates":
            if self.rates or self.method == "mps":
                own = self.on_aer().capacity(qubits, form)
                return own._replace(engine=f"Aer, {own.engine}")
            return Capacity("general", 24 << qubits, window_qubits=_LARGEST_AUTO_EXACT)
        if self.method == "exact":
            return Capacity("exact", 4 << qubits, window_qubits=28)
        if self.method == "auto" and qubits <= _LARGEST_AUTO_EXACT:
            return Capacity("exact", 4 << qubits)  # the state is real, in single precision
        return Capacity("mps", 16 * qubits * self.bond**2)

    def on_aer(self) -> Aer:
        """Our own engines have noise and matrix product states for our own circuits alone."""
        noise = self.model_dump(include={"noise", "error_1q", "error_2q"})
        return Aer.model_construct(method="mps" if self.method == "mps" else "exact", **noise)

    def open(self, trial: TrialAccess) -> CircuitRunner:
        from dnrlang.backends.local.sampler import LocalSampler

        sample = LocalSampler(self, trial.threads)
        return lambda _, round: sample(round.circuit, round.shots, round.seed)
