"""The states that a network passes through, from its file to a run's result."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dnrlang.diagnostics import listing
from dnrlang.network.network import Network
from dnrlang.network.topology import Graph
from dnrlang.plan.model import Point
from dnrlang.problem.limits import Breach
from dnrlang.results.run import RunResult
from dnrlang.results.steps import preparation


class State(NamedTuple):
    title: str
    open: frozenset[str]  # every branch that is open
    failed: frozenset[str] = frozenset()
    breaches: tuple[Breach, ...] = ()  # as the run recorded them

    def moved(self, title: str, closing: Iterable[str], opening: Iterable[str]) -> "State":
        return State(title, self.open.difference(closing).union(opening), self.failed)


class Course(NamedTuple):
    states: list[State]  # the last is the result
    before: int  # the state whose loss is the run's `default_loss_kw`


def course_of(network: Network, point: Point, run: RunResult) -> Course:
    moves = run.preparation
    if not moves and not run.outage:  # the first release kept no step 0
        graph = Graph(network)
        moves = preparation(graph, graph.as_given, graph.links_of(point.start), "start")[0]
    states = [State("As in the file", frozenset(b.id for b in network.branches if b.is_open))]

    def prepare(title: str, reason: str) -> None:
        chosen = [move for move in moves if move.reason == reason]
        words = listing(f"{move.action} {move.switch}" for move in chosen)
        state = states[-1]._replace(title=f"{title}: {words}" if words else title)
        for move in chosen:
            ids = {move.switch}
            state = state._replace(
                open=state.open | ids if move.action == "open" else state.open - ids
            )
        states.append(state)

    reasons = {move.reason for move in moves}
    if "start" in reasons:
        prepare("Step 0, to reach the start", "start")
    before = len(states) - 1
    if run.outage:
        prepare(f"Outage of {listing(run.outage)}, isolated", "isolate")
        states[-1] = states[-1]._replace(failed=frozenset(run.outage))
    if "restore" in reasons:
        prepare("Step 0, to restore", "restore")
    states += _steps(states[-1], run)
    states[-1] = states[-1]._replace(breaches=tuple(run.breaches))
    # Step 0 leaves out those of the start's moves that an outage makes idle.
    if point.outage and (intact := frozenset(point.outage.open_before)) != states[before].open:
        before += 1
        states.insert(before, State("The start", intact))
    return Course(states, before)


def _steps(state: State, run: RunResult) -> Iterator[State]:
    for number, step in enumerate(run.switching_plan, 1):
        words = [f"close {step.close}", f"open {step.open}"]
        title = ", then ".join(words[::-1] if step.order == "open_first" else words)
        closing, opening = _members(step.close, run.to_close), _members(step.open, run.to_open)
        state = state.moved(f"Step {number}: {title}", closing, opening)
        yield state._replace(breaches=tuple(step.breaches))
    result = state.moved("The result, for which no order was found", run.to_close, run.to_open)
    if result.open != state.open:
        yield result


def _members(label: str, moved: list[str]) -> list[str]:
    """A step joins the switches of a bank with `+`, which a name may hold too."""
    return [label] if label in moved else [name for name in moved if f"+{name}+" in f"+{label}+"]
