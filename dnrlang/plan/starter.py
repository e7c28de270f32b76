"""`dnrc init`: a commented spec, sized to a feeder."""

import os
from pathlib import Path

from dnrlang.diagnostics import Code, InputError, Source, did_you_mean
from dnrlang.diagnostics.files import absolute
from dnrlang.grid.cases import case_names
from dnrlang.grid.topology import Graph
from dnrlang.ir.printing import value_text
from dnrlang.ir.settings import all_settings
from dnrlang.ir.spec import Spec
from dnrlang.plan.compiler import MANY_TIES, compile
from dnrlang.plan.units import count_text
from dnrlang.syntax.formatter import format_source
from dnrlang.syntax.nodes import quote


def starter_spec(feeder: str, destination: Path) -> str:
    """`feeder` is a path, or the name of a case. Raises `InputError` if it cannot be run."""
    destination = absolute(destination)
    is_bare_name = feeder.isalnum() and did_you_mean(feeder, case_names())
    if not os.path.exists(feeder) and (feeder in case_names() or is_bare_name):
        network = f"case({quote(feeder)})"
    else:
        path = absolute(Path(feeder))
        if path.parts[:2] == destination.parts[:2]:  # else they will hardly be moved together
            path = Path(os.path.relpath(path, destination.parent))
        network = f"file({quote(path.as_posix())})"
    head = 'dnr 1\nuse "std/guided"  # few power flows; "std/paper" is the paper\'s method\n'
    head += f"\nnetwork = {network}\n"
    source = Source(destination.name, head)
    try:
        plan = compile(Spec(source, destination))
    except InputError as error:  # a file may declare its ties as switches, and nothing else
        if all(found.code is not Code.NOTHING_TO_RECONFIGURE for found in error.diagnostics):
            raise
        plan = compile(Spec(source, destination, ["switchable = all"]))
    point = plan.points[0]
    graph = Graph(plan.networks[point.network_digest])
    ties, most = len(point.ties), point.first_register.windows
    start = ""
    if graph.links_of(point.start) != graph.as_given:
        opened = value_text(point.start, all_settings()["open"].options)
        start = "# The file is not radial as given. Put the switches that really stand open here.\n"
        start += f"open = {opened}\n"
    search = "search = [qite, descent]  # `anneal` is the quickest way to the answer"
    if ties > MANY_TIES:
        search = "search = anneal  # at this size `qite` takes minutes"
    elif point.log10_configurations <= 2:
        search = "search = exhaustive  # few enough to try all; or `qite`, or `anneal`"
    text = f"""\
# {len(graph.network.buses):,} buses, {len(point.switchable):,} switches, {ties} ties: \
{count_text(point.log10_configurations)} radial configurations.
{head}{start}
# What may be operated: `switches` (those that the file declares), `all`, or a list.
switchable = {point.settings.switchable}

{search}
window {{ ties = {min(ties, 5)}, count = {most} }}  # at most so many windows
budget {{ labels = {60 + 20 * ties} }}  # at most so many power flows in each search

# Remove the `#` to keep to limits, or to minimise the energy lost over a year:
# limits {{ voltage = 0.95 pu .. 1.05 pu, loading = 100%, operations = 6 }}
# loads = [level(60%, 5000 h), level(100%, 3760 h)]
"""
    return format_source(Source(destination.name, text))
