"""Works out, on the network, what `switchable`, `open`, `fixed` and `stages` mean."""

import math
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from dnrlang.diagnostics import (
    Code,
    Diagnostic,
    InputError,
    Span,
    did_you_mean,
    fault,
    listing,
    raise_on_errors,
)
from dnrlang.grid.flow import NON_CONVERGENCE_HELP
from dnrlang.grid.links import LinkArrays
from dnrlang.grid.network import Network
from dnrlang.grid.oracles import oracle_for
from dnrlang.grid.radial import find_loop, loop_masks, spanning_configuration
from dnrlang.grid.readers import read_case, read_network
from dnrlang.grid.topology import Configuration, Graph, Tree
from dnrlang.ir.settings import Busiest, Case, File, Share
from dnrlang.ir.spec import SweepPoint


class Switching(NamedTuple):
    graph: Graph
    start: Configuration
    movable: frozenset[int]
    fixed: tuple[int, ...]
    ties: tuple[int, ...]  # in the order of the stages
    notes: list[Diagnostic]


def load_network(source: Case | File, named_at: Span) -> tuple[Network, list[Diagnostic]]:
    if isinstance(source, Case):
        return read_case(source.name, named_at)
    return read_network(Path(source.path), named_at, source.arguments)


def unknown_switch(graph: Graph, switch_id: str, span: Span) -> Diagnostic:
    ids = graph.ids(range(len(graph.links)))
    numbered = all(name.isdigit() for name in ids)
    help = (
        f"its switches run from {ids[0]} to {ids[-1]}" if numbered else did_you_mean(switch_id, ids)
    )
    return Diagnostic(Code.UNKNOWN_SWITCH, span, f"the network has no switch `{switch_id}`", help)


class SwitchResolver:
    def __init__(self, graph: Graph, point: SweepPoint) -> None:
        self.graph = graph
        self.point = point
        self.settings = point.settings
        self.found: list[Diagnostic] = []

    def resolve(self) -> Switching:
        """Raises `InputError` with every fault found."""
        switchable = self._switchable()
        opened = None if self.settings.open == "as_given" else self.links("open")
        start_is_known = not self.found
        listed = [] if isinstance(self.settings.fixed, Busiest) else self.links("fixed")
        order = None if self.settings.stages == "natural" else self.links("stages")
        if not start_is_known:
            raise_on_errors(self.found)
        if opened is not None:
            start = self._checked_start(tuple(sorted(set(opened))))
        else:
            start = self._start_as_given(switchable - (set(listed) - set(self.graph.as_given)))
        fixed = self._fixed(listed, start, switchable)
        movable = frozenset(switchable.difference(fixed))
        ties = [tie for tie in start if tie in movable]
        if order is not None and sorted(order) != ties and len(order) == len(self.settings.stages):
            message = f"`stages` must list each tie once: {listing(self.graph.ids(ties), 60)}"
            self._report(Code.STAGES_NOT_TIES, self.point.where("stages"), message)
        if all(d.severity != "error" for d in self.found):
            self._check_choice(start, ties, movable)
        raise_on_errors(self.found)
        return Switching(self.graph, start, movable, tuple(fixed), tuple(order or ties), self.found)

    def links(self, path: str) -> list[int]:
        """Return the links that a setting lists, and report the ids that name none."""
        links = []
        reported: set[Span] = set()
        for switch_id in getattr(self.settings, path):
            if (link := self.graph.find(switch_id)) is not None:
                links.append(link)
            elif (
                len(reported) < 20
                and (span := self.point.where_item(path, switch_id)) not in reported
            ):
                reported.add(span)
                self.found.append(unknown_switch(self.graph, switch_id, span))
        return links

    def _report(self, code: Code, span: Span, message: str, help: str = "") -> None:
        self.found.append(Diagnostic(code, span, message, help))

    def _switchable(self) -> set[int]:
        branches = self.graph.network.branches
        members = [[branches[b] for b in link.branches] for link in self.graph.links]
        lines = {k for k, group in enumerate(members) if all(b.kind != "fixed" for b in group)}
        choice = self.settings.switchable
        if isinstance(choice, tuple):
            listed = set(self.links("switchable"))
            if held := sorted(listed - lines):
                message = f"{listing(self.graph.ids(held))} cannot be operated"
                help = "only lines and switches can, and none that is parallel to a transformer"
                self._report(Code.UNKNOWN_SWITCH, self.point.where("switchable"), message, help)
            return listed
        if choice == "all" or all(branch.kind != "switch" for branch in branches):
            return lines
        return {k for k in lines if all(b.kind == "switch" or b.is_open for b in members[k])}

    def _checked_start(self, start: Configuration) -> Configuration:
        graph, tree = self.graph, Tree(self.graph, start)
        if tree.unreached:
            problem = f"leaves bus {listing(graph.bus_names(tree.unreached))} without supply"
        elif tree.loop_closers:
            closer = min(tree.loop_closers)
            loop = graph.ids(sorted([closer, *tree.path(closer)]))
            problem = f"leaves the loop {listing(loop, 40)} closed"
        elif dead := graph.unsupplied_phases(start):
            problem = f"leaves phase {listing(dead)} without supply"
        else:
            return start
        help = f"a radial configuration has {len(graph.links) - graph.node_count + 1} open"
        self._report(Code.START_NOT_RADIAL, self.point.where("open"), f"`open` {problem}", help)
        raise InputError(self.found)

    def _start_as_given(self, switchable: set[int]) -> Configuration:
        graph, where = self.graph, self.point.where("switchable", "network")
        if Tree(graph, graph.as_given).is_radial and not graph.unsupplied_phases(graph.as_given):
            return graph.as_given
        raise_on_errors(self.found)
        given = set(graph.as_given)
        held = [k for k in range(len(graph.links)) if k not in switchable and k not in given]
        if loop := find_loop(graph, held):
            message = f"no switch can break the loop {listing(graph.ids(loop), 40)}"
            help = "let `switchable` name one of these lines, or open one in the file"
            raise fault(Code.UNBREAKABLE_LOOP, where, message, help)
        currents = self._meshed_currents(sorted(given - switchable)) or [0.0] * len(graph.links)
        phases = self._arrays.carries.sum(axis=1)
        preferred = sorted(switchable, key=lambda k: (-phases[k], k in given, -currents[k], k))
        start = spanning_configuration(graph, [*held, *preferred])
        if dead := graph.bus_names(Tree(graph, start).unreached) or graph.unsupplied_phases(start):
            message = f"no radial start was found that supplies {listing(dead)}"
            raise fault(Code.START_NOT_RADIAL, where, message, "give one with `open = [...]`")
        state = "meshed" if Tree(graph, graph.as_given).loop_closers else "partly without supply"
        opened = listing(graph.ids(start)) or "none"
        message = f"the network is {state} as given; the start has these open: {opened}"
        self._report(
            Code.START_CHOSEN, self.point.where("network"), message, "`open = [...]` gives another"
        )
        return start

    def _fixed(self, listed: list[int], start: Configuration, switchable: set[int]) -> list[int]:
        choice = self.settings.fixed
        if not isinstance(choice, Busiest):
            for tie in self.graph.ids(sorted(set(listed) & set(start))):
                message = f"switch {tie} is a tie: it starts open, so it cannot be held closed"
                self._report(Code.FIXED_TIE, self.point.where_item("fixed", tie), message)
            return sorted(set(listed) - set(start))
        count, closed = choice.count, sorted(switchable.difference(start))
        if isinstance(count, Share):
            count = min(len(closed), math.ceil(round(count.percent / 100 * len(switchable), 9)))
        if count > len(closed):
            message = f"there are only {len(closed)} closed switches to fix, not {count}"
            self._report(Code.OUT_OF_RANGE, self.point.where("fixed.count"), message)
            return []
        currents = self._meshed_currents(link for link in start if link not in switchable)
        if currents is None:
            message = (
                "`busiest` needs the power flow of the meshed network, which does not converge"
            )
            self._report(
                Code.NO_CONVERGENCE, self.point.where("fixed"), message, NON_CONVERGENCE_HELP
            )
            return []
        return sorted(sorted(closed, key=lambda link: -currents[link])[:count])

    def _check_choice(self, start: Configuration, ties: list[int], movable: frozenset[int]) -> None:
        if any(loop.bit_count() > 1 for loop in loop_masks(Tree(self.graph, start), ties, movable)):
            return
        why, help = "it has no tie, that is, no open switch", "`dnrc eval` solves it as it is"
        if start:
            why, help = (
                "no switchable tie has a switch on its loop",
                "try `switchable = all`, or fix fewer",
            )
        where = self.point.where("fixed", "switchable") if start else self.point.where("network")
        self._report(
            Code.NOTHING_TO_RECONFIGURE, where, f"there is nothing to reconfigure: {why}", help
        )

    def _meshed_currents(self, left_open: Iterable[int]) -> list[float] | None:
        flow = oracle_for(self.graph.network)(self.graph.open_ids(tuple(left_open)), 1.0)
        if flow.currents_kva is None:
            return None
        magnitudes = self._arrays.magnitudes_kva(flow.currents_kva)
        # Branches in series with no load between must come out equal, so that their order decides.
        rounded: list[float] = (magnitudes / (magnitudes.max() or 1)).round(7).tolist()
        return rounded

    @cached_property
    def _arrays(self) -> LinkArrays:
        return LinkArrays(self.graph)
