"""A run's switching plan as an operator reads it: one action after another."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.wording import figure
from dnrlang.problem.limits import named
from dnrlang.results.records import Preparation, SwitchingStep
from dnrlang.results.run import RunResult

_REASONS = {
    "start": "to reach the start",
    "isolate": "to isolate the fault",
    "restore": "to restore",
    "shed": "to shed load",
}
_PARALLELS = "PARALLELS TWO SOURCES"


class Action(NamedTuple):
    step: int  # 0 before the pairs
    action: Literal["open", "close"]
    switch: str  # its id
    remarks: str = ""
    ends: SwitchingStep | None = None  # the pair that this action completes

    @property
    def opens(self) -> bool:
        return self.action == "open"


def actions_of(run: RunResult, *, from_file: bool = False) -> list[Action]:
    """Return each movement from the file's state to the result.

    After an outage they start from the state that it struck, which `open` may have set, unless
    they are wanted `from_file`. A faulted switch may be closed in the one and open in the other.
    """
    moves = run.preparation
    if run.outage and run.isolating is not None and not from_file:
        first = [Preparation(action="open", switch=x, reason="isolate") for x in run.isolating]
        moves = first + [move for move in moves if move.reason not in ("start", "isolate")]
    actions = [Action(0, x.action, x.switch, "; ".join(_marks_of_move(run, x))) for x in moves]
    for number, step in enumerate(run.switching_plan, 1):
        closing, opening = (_ids(run, text) for text in (step.close, step.open))
        pair = [Action(number, "close", name) for name in closing]
        pair += (Action(number, "open", name) for name in opening)
        pair.sort(key=lambda each: each.opens != (step.order == "open_first"))
        pair[0] = pair[0]._replace(remarks="; ".join(_marks_before(step)))
        pair[-1] = pair[-1]._replace(remarks="; ".join(_marks_after(run, step)), ends=step)
        actions += pair
    done = {each.switch for each in actions} if run.outage else set()
    rest = [Action(1, "close", x) for x in run.to_close] + [
        Action(1, "open", x) for x in run.to_open
    ]
    unordered = [each for each in rest if each.switch not in done and not run.switching_plan]
    return actions + [each._replace(remarks="NO SAFE ORDER IS KNOWN") for each in unordered]


def starts_elsewhere(run: RunResult) -> bool:
    """Tell whether an outage struck another state than the file's."""
    return bool(run.outage) and actions_of(run) != actions_of(run, from_file=True)


def order_text(run: RunResult, most: int = 10**6) -> str:
    return listing((f"{each.action} {run.named(each.switch)}" for each in actions_of(run)), most)


def _ids(run: RunResult, joined: str) -> list[str]:
    """Parallel branches are joined by `+`, which a name may hold too."""
    known, parts = {*run.to_close, *run.to_open, *run.switch_buses}, joined.split("+")
    for end in range(len(parts), 0, -1):
        if (first := "+".join(parts[:end])) in known:
            return [first, *(_ids(run, "+".join(parts[end:])) if parts[end:] else ())]
    return parts


def _marks_of_move(run: RunResult, move: Preparation) -> Iterator[str]:
    # A model may give a line one switch, where the real line needs one at each end.
    lines = {run.switch_buses.get(name) for name in run.outage}
    is_alone = run.isolating == run.outage and len(lines) == len(run.outage)
    is_fed_back = is_alone and move.reason == "isolate" and run.figure("restored_kw")
    yield _REASONS[move.reason] + ", at both ends" * bool(is_fed_back)
    if move.interrupts_kw:
        yield f"INTERRUPTS {move.interrupts_kw:,.1f} kW"
    if move.parallels_sources:
        yield _PARALLELS


def _marks_before(step: SwitchingStep) -> Iterator[str]:
    if step.order == "open_first":
        yield f"OPEN FIRST: interrupts {figure(step.interrupts_kw, 1)} kW"
    elif step.parallels_sources:
        yield _PARALLELS
    if step.loop_current_a is not None:
        yield f"{step.loop_current_a:.0f} A in the loop"
    if step.loop_within_rating is False:
        yield "the loop exceeds a rating" if step.loop_current_a else "the loop may not be safe"


def _marks_after(run: RunResult, step: SwitchingStep) -> Iterator[str]:
    if not step.within_limits:
        places = listing(filter(None, (named(run.names, breach).where for breach in step.breaches)))
        yield "outside the limits" + f" at {places}" * bool(places)
    if round(step.gain_kw or 0, 2) < 0 and step.objective_value is None:
        is_repaid = run.switching_plan[-1].loss_kw < step.loss_kw + (step.gain_kw or 0)
        yield "loses more" + " for now: go on" * is_repaid
