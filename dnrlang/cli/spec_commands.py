"""Commands that read specs and run no search."""

import re
import sys
from pathlib import Path

import click

from dnrlang.cli.common import (
    analysed,
    json_option,
    plugin_option,
    print_diagnostics,
    print_json,
    seeds_option,
    set_option,
    spec_files,
    store_option,
    tell,
    unused_store_option,
    write_file,
)
from dnrlang.cli.progress import status


@click.command()
@click.argument("spec")
@set_option
@plugin_option
@seeds_option
@click.option("--resolved", is_flag=True, help="Also show each setting and where it came from.")
@json_option
@unused_store_option
def plan(
    spec: str, overrides: tuple[str, ...], seeds: str | None, resolved: bool, as_json: bool
) -> int:
    """Show the stages, register, gates, power flows, memory and price, without running."""
    from dnrlang.report.plan_text import plan_text, resolved_settings, resolved_text

    planned, diagnostics, sources = analysed(spec, overrides, seeds)
    print_diagnostics(diagnostics)
    # Even a plan that may not run is shown: that is how one learns its size and price.
    if planned and as_json:
        print_json(
            planned.to_json() | ({"resolved": resolved_settings(sources[0])} if resolved else {})
        )
    elif planned:
        click.echo(plan_text(planned) + ("\n" + resolved_text(sources) if resolved else ""))
    return 2 if any(found.severity == "error" for found in diagnostics) else 0


@click.command()
@click.argument("specs", nargs=-1, required=True)
@set_option
@plugin_option
@seeds_option
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "json", "github"]),
    default="text",
    help="`github` marks the lines of a pull request.",
)
@json_option
@unused_store_option
def lint(
    specs: tuple[str, ...],
    overrides: tuple[str, ...],
    seeds: str | None,
    strict: bool,
    style: str,
    as_json: bool,
) -> int:
    """Find every fault in one pass, offline."""
    from dnrlang.diagnostics import Diagnostic, InputError
    from dnrlang.diagnostics.messages import in_order

    found: list[Diagnostic] = []
    for path in (files := spec_files(specs)):
        try:
            found += analysed(path, overrides, seeds).diagnostics
        except InputError as error:
            found += error.diagnostics
    found = list(in_order(found))
    errors, warnings = (sum(d.severity == kind for d in found) for kind in ("error", "warning"))
    if as_json or style == "json":
        print_json([diagnostic.to_json() for diagnostic in found])
    elif style == "github":
        click.echo("".join(f"{diagnostic.to_github()}\n" for diagnostic in found), nl=False)
    else:
        print_diagnostics(found)
        tell(f"{len(files)} spec(s): {errors} error(s), {warnings} warning(s)")
    return int(bool(errors or (strict and warnings)))


@click.command("eval")
@click.argument("spec")
@click.option(
    "--open", "opened", metavar="IDS", help="Open just these switches, as in 7,9,14 or 33..37."
)
@click.option("--check", is_flag=True, help="Exit 1 if a limit is broken, or cannot be checked.")
@set_option
@plugin_option
@json_option
@unused_store_option
def eval_command(
    spec: str, opened: str | None, check: bool, overrides: tuple[str, ...], as_json: bool
) -> int:
    """Solve one configuration, even a meshed one, with the spec's loads, outage and limits."""
    from dnrlang.ir.spec import load
    from dnrlang.plan.evaluation import evaluate
    from dnrlang.report.evaluation_text import evaluation_remarks, evaluation_text
    from dnrlang.syntax.nodes import quote

    with status.working(f"solving {spec}"):
        if opened is None:
            result = evaluate(load(spec, overrides))
        else:
            names = filter(None, (name.strip(' "') for name in opened.strip("[]").split(",")))
            items = (n if re.fullmatch(r"[0-9]+(\.\.[0-9]+)?", n) else quote(n) for n in names)
            operated = load(spec, (*overrides, f"open = [{', '.join(items)}]"))
            result = evaluate(operated, load(spec, overrides))
    print_diagnostics(result.notes)
    for remark in evaluation_remarks(result):
        tell(remark)
    if as_json:
        print_json(result.to_json())
    else:
        click.echo(evaluation_text(result))
    return int(check and bool(result.breaches or not result.converged))


@click.command()
@click.argument("specs", nargs=-1, required=True)
@click.option("--check", is_flag=True, help="Write nothing; exit 1 if a file would change.")
@click.option("--diff", "show_diff", is_flag=True, help="Write nothing; show what would change.")
@unused_store_option
def fmt(specs: tuple[str, ...], check: bool, show_diff: bool) -> int:
    """Put specs into the one canonical layout, keeping their comments."""
    from difflib import unified_diff

    from dnrlang.diagnostics import InputError
    from dnrlang.diagnostics.files import read_source, write_whole
    from dnrlang.syntax.formatter import format_source
    from dnrlang.syntax.parser import MAX_SPEC_BYTES

    exit_status = 0
    for path in spec_files(specs):
        try:
            source = read_source(path, max_bytes=MAX_SPEC_BYTES)
            text = format_source(source)
        except InputError as error:
            print_diagnostics(error.diagnostics)
            exit_status = 2
            continue
        if text == source.text:
            continue
        if show_diff:
            lines = unified_diff(
                source.lines, text.split("\n"), source.name, source.name, lineterm=""
            )
            click.echo("\n".join(lines))
        if check or show_diff:
            tell(f"Would reformat {source.name}")
            exit_status = max(exit_status, check)
        else:
            write_whole(path, text.encode())
            tell(f"Reformatted {source.name}")
    return int(exit_status)


@click.command()
@click.argument("first")
@click.argument("second")
@set_option
@plugin_option
@json_option
@store_option
def diff(
    first: str, second: str, overrides: tuple[str, ...], as_json: bool, store: str | None
) -> None:
    """Show what differs in meaning between two specs or runs, and what that does."""
    from dnrlang.report.difference import difference, side

    with status.working(f"comparing {first} with {second}"):
        found = difference(side(first, overrides, store), side(second, overrides, store))
    if as_json:
        print_json(found._asdict())
    else:
        click.echo(found)


@click.command()
@click.argument("topic", required=False)
@click.option("--all", "everything", is_flag=True, help="Print the whole reference, as Markdown.")
@unused_store_option
def explain(topic: str | None, everything: bool) -> None:
    """Explain a diagnostic code, a setting or a function; with none, list them."""
    from dnrlang.ir import reference

    if everything:
        click.echo(reference.reference_page(), nl=False)
    elif topic:
        click.echo(reference.explain(topic).replace("**", ""))
    else:
        click.echo(click.wrap_text(", ".join(reference.topics())))


@click.command()
@click.argument("feeder")
@click.option(
    "--out",
    "-o",
    metavar="FILE",
    help="Where to write; default: the feeder's name with .dnr, here.",
)
@click.option("--force", is_flag=True, help="Overwrite the file if it exists.")
@click.option("--voltage", metavar="KV", help="For tables: line to line, as in 11kV.")
@click.option("--sources", metavar="BUSES", help="For tables: the supplying buses, as in 1,70.")
@click.option("--source-voltage", metavar="PU", help="For tables: as in 1.05pu.")
@click.option("--base", metavar="MVA", help="For tables in per unit: as in 10MVA.")
@click.option("--columns", metavar="MEANINGS", help="For tables: as in id,from_bus,to_bus.")
@unused_store_option
def init(feeder: str, out: str | None, force: bool, **arguments: str | None) -> None:
    """Write a commented spec, sized to a feeder's file or folder, or to a case."""
    from dnrlang.diagnostics import DnrError
    from dnrlang.plan.starter import starter_spec

    path = Path(out or f"{Path(feeder).resolve().stem}.dnr")
    if path.exists() and not force:
        raise DnrError(f"{path} exists: name another with `--out`, or pass `--force`")
    given = {name: text for name, text in arguments.items() if text is not None}
    is_terminal = bool(sys.stdin and sys.stdin.isatty())
    with status.working(f"sizing a spec to {feeder}"):
        write_file(path, starter_spec(feeder, path, given, _ask if is_terminal else None))
    click.echo(f"dnrc run {path}")


def _ask(question: str, name: str, guess: str) -> str:
    # Nothing in the file bears out a guess at a figure, so Enter alone does not accept one.
    label, default = (name, guess) if name == "columns" else (f"{name}, as in {guess}", None)
    with status.hidden():
        if question:
            tell(question)
        return str(click.prompt(label, default=default, err=True))


@click.command()
@json_option
@unused_store_option
def cases(as_json: bool) -> None:
    """List the networks that ship with dnrlang, with their sources and caveats."""
    from dnrlang import shipped
    from dnrlang.diagnostics import Source
    from dnrlang.readers.cases import case_info, case_names
    from dnrlang.readers.table import read_case

    rows = []
    for name in case_names():
        network, _ = read_case(name, Source(name).top)
        sizes = {"buses": len(network.buses), "switches": len(network.branches)}
        rows.append(
            case_info(name)._asdict() | sizes | {"ties": sum(b.is_open for b in network.branches)}
        )
    if as_json:
        print_json(rows)
        return
    for row in rows:
        click.echo("{name}: {buses} buses, {switches} switches, {ties} ties".format(**row))
        for text in filter(None, (row["caveat"], row["publication"])):
            click.echo(click.wrap_text(str(text), 96, "    ", "    "))
    click.echo(
        f"\nThe data and its terms are in {shipped.CASES}, and example specs in {shipped.SPECS}"
    )


@click.command()
@click.option("--stdio", is_flag=True, hidden=True, expose_value=False)  # editors pass it
@plugin_option
@unused_store_option
def lsp() -> None:
    """Serve an editor over standard input and output."""
    from dnrlang.lsp.server import serve

    serve()


COMMANDS = (plan, lint, eval_command, fmt, diff, explain, init, cases, lsp)
