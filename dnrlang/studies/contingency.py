"""N-1: `sweep { outage = each }` poses one restoration for each section of the network."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnrlang.diagnostics import Code, fault
from dnrlang.problem.setup import SwitchSetup
from dnrlang.studies.isolation import isolator_of
from dnrlang.studies.study import Study

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.ir.spec import SweepPoint


class Contingency(Study):
    name = "contingency"

    @classmethod
    def of(cls, settings: Settings) -> None:
        """Each of its trials is a restoration, and nothing more."""

    @classmethod
    def cases(cls, source: SweepPoint, setup: SwitchSetup) -> list[SweepPoint]:
        if not source.sweeps_each_outage:
            return [source]
        graph, branches = setup.graph, setup.network.branches
        supplied = (i for i, branch in enumerate(branches) if branch.from_bus in graph.node_of_bus)
        if not (found := isolator_of(setup).sections.each(supplied)):
            message = "this network has no closed line that could fail"
            raise fault(Code.NOTHING_TO_RECONFIGURE, source.where("outage"), message)
        return [source.with_outage(tuple(branches[b].id for b in sorted(each))) for each in found]
