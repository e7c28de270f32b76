"""The states that a network passes through, from its file to a run's result."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from dnrlang.diagnostics import listing
from dnrlang.network.network import Network
from dnrlang.network.topology import Graph
from dnrlang.plan.model import Point
from dnrlang.problem.limits import Breach
from dnrlang.results.order import Action, actions_of
from dnrlang.results.run import RunResult
from dnrlang.results.steps import preparation


class State(NamedTuple):
    title: str
    open: frozenset[str]  # every branch that is open
    failed: frozenset[str] = frozenset()
    # As the run recorded them.
    breaches: Sequence[Breach] = ()
    existing_breaches: Sequence[Breach] = ()


class Course(NamedTuple):
    states: list[State]  # the last is the result
    before: int  # the state whose loss is the run's `default_loss_kw`
    reached: list[int]  # for each action of the order, the state that its step leads to


def course_of(network: Network, point: Point, run: RunResult) -> Course:
    if not run.preparation and not run.outage:  # the first release kept no step 0
        graph = Graph(network)
        moves = preparation(graph, graph.as_given, graph.links_of(point.start), "start")[0]
        run = run.model_copy(update={"preparation": moves})
    opened = frozenset(branch.id for branch in network.branches if branch.is_open)
    states, reached, actions = [State("As in the file", opened)], [], actions_of(run)

    def operate(title: str, chosen: list[Action], breaches: Sequence[Breach] = ()) -> None:
        nonlocal opened
        for each in chosen:
            opened = opened | {each.switch} if each.opens else opened - {each.switch}
            reached.append(len(states))
        words = listing(f"{each.action} {run.named(each.switch)}" for each in chosen)
        title += f": {words}" * bool(words)
        states.append(State(title, opened, frozenset(run.outage), breaches))

    first = actions[: sum(move.reason in ("start", "isolate") for move in run.preparation)]
    if point.outage:
        if (intact := frozenset(point.outage.open_before)) != opened:
            states.append(State("The start", intact))
        if run.isolating is not None:
            opened, first = intact, actions[: len(run.isolating)]
        operate(f"Outage of {run.section}, isolated", first)
    elif first:
        operate("Step 0, to reach the start", first)
    before = len(states) - 1 - bool(point.outage)
    for step, group in groupby(actions[len(first) :], lambda each: each.step):
        chosen = list(group)
        if pair := chosen[-1].ends:
            operate(f"Step {step}", chosen, pair.breaches)
        else:
            operate("In no known order" if step else "Step 0, to restore", chosen)
    states[-1] = states[-1]._replace(breaches=run.breaches, existing_breaches=run.existing_breaches)
    return Course(states, before, reached)
