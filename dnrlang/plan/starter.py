"""`dnrc init`: a commented spec, sized to a feeder."""

import json
import os
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path

from dnrlang.diagnostics import Code, InputError, Source, did_you_mean
from dnrlang.diagnostics.files import absolute
from dnrlang.diagnostics.wording import count_text
from dnrlang.ir.settings import all_settings
from dnrlang.ir.spec import Spec
from dnrlang.network.feeders import LOW_VOLTAGE_KV
from dnrlang.network.topology import Graph
from dnrlang.plan.compiler import compile
from dnrlang.plan.model import Plan
from dnrlang.readers.arguments import CHECK_THE_GUESS, Advice, arguments_text, list_text
from dnrlang.readers.cases import case_names
from dnrlang.schema.printing import value_text
from dnrlang.syntax.formatter import format_source
from dnrlang.syntax.nodes import quote

# Is given what the tables leave open (once), an argument's name and a guess; returns its value.
Ask = Callable[[str, str, str], str]

_LISTS = ("sources", "columns")


def starter_spec(
    feeder: str,
    destination: Path,
    arguments: Mapping[str, str] | None = None,
    ask: Ask | None = None,
) -> str:
    """`feeder` is a path, or the name of a case. Raises `InputError` if it cannot be run.

    `arguments` are those of `file()`, by name, as they are typed in a shell.
    """
    destination = absolute(destination)
    written = {name: _value_text(name, text) for name, text in (arguments or {}).items()}
    plan = None
    while plan is None:
        try:
            plan = _plan(_head(feeder, destination, written), destination)
        except InputError as error:
            found = next((d for d in error.diagnostics if d.code is Code.TABLE_DOES_NOT_SAY), None)
            if found is None or not isinstance(found.help, Advice):
                raise
            if ask is None:
                raise InputError([found._replace(help=_as_flags(found.help))]) from None
            answers = {
                name: _value_text(name, ask("" if place else found.message, name, guess))
                for place, (name, guess) in enumerate(found.help.arguments.items())
            }
            if answers.items() <= written.items():
                raise
            written |= answers
    for found in plan.diagnostics:  # what was taken by convention, written out to be checked
        if found.code is Code.TABLE_COMPLETED and isinstance(found.help, Advice):
            written |= found.help.arguments
    head = _head(feeder, destination, written)
    point = plan.points[0]
    graph = Graph(plan.networks[point.network_digest])
    ties, most = len(point.ties), point.first_register.windows
    start = ""
    if graph.links_of(point.start) != graph.as_given:
        opened = value_text(point.start, all_settings()["open"].options)
        start = "# The file is not radial as given. Put the switches that really stand open here.\n"
        start += "# What takes the file's state to this start is step 0 of the switching plan.\n"
        start += f"open = {opened}\n"
    text = f"""\
# {graph.network.bus_count:,} buses, {len(point.switchable):,} switches, {ties} ties: \
{count_text(point.log10_configurations)} radial configurations.
{head}{start}
# What may be operated: `switches` (those that the file declares), `all`, or a list.
switchable = {point.settings.switchable}

search = anneal
# For the QITE loop, put these in its place:
# search = [qite, descent]
# window {{ ties = {min(ties, 5) or 1}, count = {most or 1} }}  # at most so many windows

limits {{
{_limits(graph)}
}}

# Remove the `#` to minimise the energy lost over a year:
# loads = [level(60%, 5000 h), level(100%, 3760 h)]
"""
    return format_source(Source(destination.name, text))


def _limits(graph: Graph) -> str:
    kv, branches = graph.arrays.kv[graph.is_counted_bus], graph.network.branches
    lines = {
        "voltage = 0.9 pu .. 1.1 pu  # put your own band here": True,
        "lv_voltage = any  # buses under 1 kV; or a band": 0
        < kv.min()
        < LOW_VOLTAGE_KV
        <= kv.max(),
        "loading = 100%": any(branch.rating_kva for branch in branches),
        "# rating = emergency": any(branch.emergency_kva for branch in branches),
        "existing = tolerate  # what the start already breaks must not get clearly worse": True,
        "# operations = 6": True,
    }
    return "\n".join(line for line, suits in lines.items() if suits)


def _head(feeder: str, destination: Path, arguments: Mapping[str, str]) -> str:
    is_bare_name = feeder.isalnum() and did_you_mean(feeder, case_names())
    if not os.path.exists(feeder) and (feeder in case_names() or is_bare_name):
        function, name = "case", feeder
    else:
        path = absolute(Path(feeder))
        if path.parts[:2] == destination.parts[:2]:  # else they will hardly be moved together
            path = Path(os.path.relpath(path, destination.parent))
        function, name = "file", path.as_posix()
    inside = ", ".join(filter(None, (quote(name), arguments_text(arguments))))
    head = 'dnr 1\nuse "std/guided"  # for `qite`; "std/paper" is the paper\'s method\n'
    return f"{head}\nnetwork = {function}({inside})\n"


def _plan(head: str, destination: Path) -> Plan:
    source = Source(destination.name, head)
    try:
        return compile(Spec(source, destination))
    except InputError as error:  # a file may declare its ties as switches, and nothing else
        if all(found.code is not Code.NOTHING_TO_RECONFIGURE for found in error.diagnostics):
            raise
        return compile(Spec(source, destination, ["switchable = all"]))


def _value_text(name: str, typed: str) -> str:
    """A list may be typed without its brackets and quotes: `1,70`."""
    typed = typed.strip()
    if name in _LISTS and not typed.startswith("["):
        return list_text(item.strip() for item in typed.split(","))
    return typed


def _as_flags(advice: Advice) -> str:
    flags = []
    for name, text in advice.arguments.items():
        if name in _LISTS and not any("," in item for item in json.loads(text)):
            text = ",".join(json.loads(text))
        flags.append(f"--{name}={shlex.quote(text if name in _LISTS else text.replace(' ', ''))}")
    return f"add to the command: `{' '.join(flags)}`. {CHECK_THE_GUESS}"
