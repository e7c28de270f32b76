"""Puts a circuit's controls back where its script leaves them, which is quicker than a compile."""

import re
from typing import Any

from dnrlang.network.models.opendss import DssModel
from dnrlang.powerflow.engine import ask, each_element
from dnrlang.powerflow.opendss import controls
from dnrlang.powerflow.opendss.survey import WITHOUT_MEMORY

# Run before the script, this makes relays tell when they act.
LOG_EVENTS = "set eventlogdefault=yes"
_RESTORED = {*WITHOUT_MEMORY, *controls.STEPPING, "generator", "isource", "sensor"}
# Under a factor on the loads these have no memory, or else it shows when they have.
_WATCHED = {*controls.PROTECTION, "pvsystem", "storage"}
_OPENS_A_SHUNT = re.compile(r"""open (?!\W?(?:\w+=)?(?:line|transformer|capacitor)\.)""", re.I)
_PROTECTION_ACTS = re.compile(rf"Element=({'|'.join(controls.PROTECTION)})\.", re.I)
_CONTROL_MODES = -1, 0  # off and static; in the others, time passes during a solve
# A capacitor control is made as if it had opened this long ago, but is reset by its own dead time.
_DEAD_TIME_S = 300
_REUSE_FACTORISATION = 3


class Checkpoint:
    def __init__(self, engine: Any, kinds: set[str]) -> None:
        self._engine = engine
        self._steps = [text for commands in controls.steps(engine).values() for text in commands]
        self._charges = controls.charges(engine)
        # The engine misses a new tap if anything else changes its matrix in the same round.
        if kinds.isdisjoint({"autotrans", "capcontrol", "storage", *controls.PROTECTION}):
            engine.YMatrix.SolverOptions(_REUSE_FACTORISATION)

    @classmethod
    def of(cls, engine: Any, model: DssModel, *, has_one_factor: bool) -> "Checkpoint | None":
        """Return None for a model that remembers something which no command sets."""
        kinds = {name.partition(".")[0].lower() for name in engine.Circuit.AllElementNames()}

        def values(kind: str, key: str) -> set[str]:
            return {ask(engine, name, key).lower() for name in list(each_element(engine, kind))}

        is_restorable = (
            kinds <= _RESTORED.union(_WATCHED if has_one_factor else ())
            and engine.Solution.ControlMode() in _CONTROL_MODES
            and values("regcontrol", "reversible") | values("regcontrol", "cogen") <= {"no"}
            and all(float(time_s) <= _DEAD_TIME_S for time_s in values("capcontrol", "deadtime"))
            and values("relay", "eventlog") <= {"yes"}
            and "3" not in values("generator", "model")  # it starts from its last reactive power
            and not any(map(_OPENS_A_SHUNT.match, model.commands))
        )
        checkpoint = cls(engine, kinds) if is_restorable else None
        # So the first solve starts, to the last digit, as the later ones do.
        return checkpoint if checkpoint and checkpoint.restore() else None

    def restore(self) -> bool:
        """Tell whether that could be done."""
        engine = self._engine
        if (
            engine.CtrlQueue.QueueSize()
            or any(map(_PROTECTION_ACTS.search, engine.Solution.EventLog()))
            or not controls.charges(engine).items() <= self._charges.items()
        ):
            return False
        engine.YMatrix.SystemYChanged(True)
        for _ in each_element(engine, "capcontrol"):
            engine.CapControls.Reset()
        engine.Text.Commands(["reset eventlog", *self._steps])
        return True
