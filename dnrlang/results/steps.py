"""The switching plan: step 0, then each pair with the loop that stands within it."""

import math
from collections.abc import Sequence

import numpy as np

from dnrlang.diagnostics import listing
from dnrlang.measures.loss import LOSS
from dnrlang.measures.money import YEARLY_COST
from dnrlang.network.topology import Configuration, Graph, MovingTree
from dnrlang.powerflow.flow import finite
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import worst_of_each_kind
from dnrlang.results.records import Preparation, Reason, SwitchingStep
from dnrlang.switching.loops import buses_beyond, joins_sources, net_shift_deg, regulators_on
from dnrlang.switching.order import Exchange
from dnrlang.switching.preparation import moves_between


def preparation(
    graph: Graph,
    first: Configuration,
    last: Configuration,
    reason: Reason,
    evaluator: Evaluator | None = None,
) -> tuple[list[Preparation], list[str]]:
    """Return the single operations from one state to another, and warnings of them.

    The loops and interruptions on the way are solved only with an `evaluator`.
    """
    here, network = first, graph.network
    operations: list[Preparation] = []
    warnings = []
    for link, opening, shift_deg in moves_between(graph, first, last, reason == "restore"):
        ids, tree = graph.ids([link]) if opening else graph.closing_ids([link]), graph.tree(here)
        move = Preparation(action="open" if opening else "close", switch="", reason=reason)
        names, is_live = (
            network.labels(ids),
            min(tree.parent[n] for n in graph.links[link][1:]) >= 0,
        )
        if opening and is_live and not tree.loop_closers:
            load_kw = _interrupted_kw(evaluator, here, link) if evaluator else None
            move = move.replaced(interrupts_kw=load_kw or 0.0)
            if shift_deg:
                load = "the load" if load_kw is None else f"the {load_kw:,.1f} kW"
                warnings.append(
                    f"step 0 interrupts {load} beyond {names}: the tie that takes it over "
                    f"has a phase shift of {shift_deg:g} degrees across it"
                )
            elif reason == "restore" and _leaves_off(graph, last, link):
                move = move.replaced(reason="shed")
        elif is_live and not opening and evaluator:
            loop = [link, *tree.path(link)]
            move = move.replaced(
                parallels_sources=joins_sources(graph, loop, evaluator.problem.busbars)
            )
            if not evaluator.service.is_own_oracle:
                name = f"the loop that {names} closes in step 0"
                before = evaluator.loadings_percent(here)
                warnings += _judged_loop(evaluator, here, loop, before, name)[1]
        operations += (move.replaced(switch=name) for name in ids)
        here = tuple(sorted({*here} ^ {link}))
        # Switching what is dead changes no power flow.
        matters = is_live or (
            not opening and max(tree.parent[n] for n in graph.links[link][1:]) >= 0
        )
        if (
            evaluator
            and matters
            and here != last
            and (cause := _unsafe(evaluator, here, (first, last)))
        ):
            action = "opening" if opening else "closing"
            warnings.append(f"in step 0, after {action} {names}, {cause}")
    return operations, warnings


def _leaves_off(graph: Graph, last: Configuration, link: int) -> bool:
    return not set(graph.tree(last).unreached).isdisjoint(graph.links[link][1:])


def _unsafe(evaluator: Evaluator, here: Configuration, ends: Sequence[Configuration]) -> str:
    """Say what is wrong with a radial state on the way, beyond what is wrong with the ends."""
    problem = evaluator.problem
    if evaluator.service.is_own_oracle or problem.tree(here).loop_closers:
        return ""
    flow, *others = map(evaluator.flow, (here, *ends))
    if not flow.converged:
        return "the power flow has no solution: the voltage may collapse before the next operation"
    before_pu = (evaluator.judge(end, other).violation_pu for end, other in zip(ends, others))
    if evaluator.judge(here, flow).violation_pu > max(before_pu):
        return "; ".join(f"the {breach}" for breach in evaluator.breaches(here, flow)[:1])
    return ""


def _interrupted_kw(evaluator: Evaluator, here: Configuration, opening: int) -> float | None:
    if (loads_kw := evaluator.loads_kw(here)) is None:
        return None
    beyond = buses_beyond(evaluator.problem.tree(here), opening)
    return float(loads_kw[:, beyond].sum(axis=1).max())


def _judged_loop(
    evaluator: Evaluator, here: Configuration, loop: list[int], before: np.ndarray | None, name: str
) -> tuple[float | None, list[str]]:
    """Close the loop's first link. Return the highest loading, if it is solved, and warnings."""
    graph, meshed = evaluator.problem.graph, tuple(link for link in here if link != loop[0])
    loadings = evaluator.loadings_percent(meshed)
    if (failure := evaluator.failure(meshed)) or loadings is None:
        cause = failure or "its power flow does not converge"
        return None, [f"{name} may not be safe to close: {cause}"]
    if before is not None:
        # An overload elsewhere, which was there before, is not the loop's doing.
        excused = before > 100
        excused[[b for link in loop for b in graph.links[link].branches]] = False
        loadings = np.where(excused, 0, loadings)
    worst = int(loadings.argmax())
    branch = graph.network.labels([graph.network.branches[worst].id])
    overload = f"while {name} stands, branch {branch} carries {loadings[worst]:.0f}% of its rating"
    return float(loadings[worst]), [overload] if loadings[worst] > 100 else []


class StepStudy:
    """`steps` are the pairs as reported, and `warnings` what an operator must know of them."""

    def __init__(
        self, evaluator: Evaluator, start: Configuration, exchanges: Sequence[Exchange]
    ) -> None:
        self._evaluator = evaluator
        self._graph = evaluator.problem.graph
        self._has_ratings = any(branch.rating_kva for branch in self._graph.network.branches)
        self._loadings_at_start = evaluator.loadings_percent(start) if exchanges else None
        self._bypassing: dict[str, list[int]] = {}
        self.warnings: list[str] = []
        self._tree = MovingTree(self._graph.tree(start))
        evaluator.prefetch(start, [exchange[:2] for exchange in exchanges])
        befores = [start, *(exchange.after.configuration for exchange in exchanges)]
        self.steps = list(map(self._step, range(1, len(befores)), befores, exchanges))
        self.warnings += (
            f"the loop of step {listing(steps)} bypasses regulator {names}: "
            "set it to neutral and block it while the loop stands"
            for names, steps in self._bypassing.items()
        )

    def _step(self, number: int, here: Configuration, exchange: Exchange) -> SwitchingStep:
        graph, (closing, opening, before, after) = self._graph, exchange
        objective = (problem := self._evaluator.problem).objective
        step = SwitchingStep(
            close="+".join(graph.closing_ids([closing])),
            open="+".join(graph.ids([opening])),
            loss_kw=after.flow.loss_kw,
            min_voltage_pu=finite(after.flow.min_voltage_pu),
            within_limits=after.violation_pu == 0,
            gain_kw=before.flow.loss_kw - after.flow.loss_kw if before else None,
            breaches=worst_of_each_kind(self._evaluator.breaches(after.configuration, after.flow)),
            objective_value=None if objective is LOSS else after.value_of(objective),
        )
        if before and problem.prices.currency:
            step = step.replaced(
                yearly_saving=before.value_of(YEARLY_COST) - after.value_of(YEARLY_COST)
            )
        if shift_deg := net_shift_deg(self._tree, closing):
            load_kw = _interrupted_kw(self._evaluator, here, opening)
            load = "load" if load_kw is None else f"{load_kw:,.1f} kW"
            self.warnings.append(
                f"step {number} must open first, which interrupts {load}: "
                f"there is a phase shift of {shift_deg:g} degrees across its tie"
            )
            step = step.replaced(order="open_first", interrupts_kw=load_kw)
        else:
            current_a, is_within = self._loop(number, here, closing)
            parallels = joins_sources(graph, [closing, *self._tree.path(closing)], problem.busbars)
            step = step.replaced(
                loop_current_a=current_a, loop_within_rating=is_within, parallels_sources=parallels
            )
        self._tree.exchange(closing, opening)
        return step

    def _loop(self, number: int, here: Configuration, tie: int) -> tuple[float | None, bool | None]:
        """Return the current in the tie while the loop stands, and whether all ratings hold."""
        evaluator, loop = self._evaluator, [tie, *self._tree.path(tie)]
        if regulators := regulators_on(self._graph, loop):
            self._bypassing.setdefault(listing(r.id for r in regulators), []).append(number)
        if evaluator.service.is_own_oracle:
            return None, None
        name = f"the loop of step {number}"
        percent, warnings = _judged_loop(evaluator, here, loop, self._loadings_at_start, name)
        self.warnings += warnings
        if percent is None:
            return None, False
        current_a = self._current_a(tuple(link for link in here if link != tie), tie)
        return current_a, percent <= 100 if self._has_ratings else None

    def _current_a(self, meshed: Configuration, closing: int) -> float | None:
        network, members = self._graph.network, list(self._graph.links[closing].branches)
        kv = network.buses[network.branches[members[0]].from_bus].kv
        arrays = (detail.flow.currents_kva for detail in self._evaluator.details(meshed))
        most_kva = max(np.abs(a[members].sum(axis=0)).max() for a in arrays if a is not None)
        return float(most_kva * network.phase_count / (math.sqrt(3) * kv)) if kv else None
