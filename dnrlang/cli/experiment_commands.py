"""Commands for a researcher: compare runs, reproduce them, and read a code."""

from pathlib import Path

import click

from dnrlang.cli.common import (
    analysed,
    jobs_option,
    json_option,
    plugin_option,
    print_diagnostics,
    print_json,
    set_option,
    store_option,
    tell,
    unused_store_option,
    write_file,
)
from dnrlang.cli.progress import status
from dnrlang.cli.store_commands import tell_doubts
from dnrlang.diagnostics.messages import printable
from dnrlang.diagnostics.wording import counted

_PATH = click.Path(path_type=Path)
_FIGURE_FORMATS = "pdf", "svg", "png"


@click.command()
@click.argument("run_ids", metavar="RUN...", nargs=-1)
@click.option("--against", metavar="ARM", help="The control: an arm, KEY=VALUE, or a command.")
@click.option("--metric", metavar="M", help="Default: labels_to_goal.")
@click.option("--goal", metavar="VALUE", help='As in "139.56 kW". Default: the best reached.')
@click.option("--csv", type=_PATH, metavar="FILE", help="Also write the table as CSV.")
@click.option("--latex", type=_PATH, metavar="FILE", help="Also write it as a LaTeX tabular.")
@click.option("--figure", type=_PATH, metavar="FILE", help="Also draw it: .pdf, .svg or .png.")
@json_option
@store_option
def compare(
    run_ids: tuple[str, ...],
    csv: Path | None,
    latex: Path | None,
    figure: Path | None,
    as_json: bool,
    store: str | None,
    **choices: str | None,
) -> None:
    """Compare arms, sweep points or commands: medians with misses counted, and tests."""
    if figure and figure.suffix[1:].lower() not in _FIGURE_FORMATS:
        raise click.BadParameter("it must end in .pdf, .svg or .png", param_hint="--figure")
    with status.working("comparing"):
        from dnrlang.comparison import table
        from dnrlang.report.comparison import comparison_csv, comparison_latex, comparison_lines
        from dnrlang.store.folder import Store

        kept = Store(store)
        tell_doubts(kept, [run for name in run_ids or ("last",) for run in kept.find(name)])
        found = table.compare(*run_ids, store=store, **choices)
        if csv:
            write_file(csv, comparison_csv(found))
        if latex:
            write_file(latex, comparison_latex(found))
        if figure:
            from dnrlang.report.comparison_figure import comparison_figure
            from dnrlang.report.figures import rendered

            write_file(figure, rendered(comparison_figure(found), figure.suffix[1:].lower(), 300))
    if as_json:
        print_json(found.to_json())
    else:
        click.echo("\n".join(comparison_lines(found)))
    for warning in found.warnings:
        tell(f"warning: {warning}")


@click.command()
@click.argument("bundle", type=_PATH)
@jobs_option
@plugin_option
@json_option
@unused_store_option
def reproduce(bundle: Path, jobs: int, as_json: bool) -> int:
    """Run a bundle again, with its recorded shots in place of a QPU; exit 1 if it differs."""
    with status.working("reading the bundle"):
        from dnrlang.report.text import table
        from dnrlang.runtime import reproduction

        found = reproduction.reproduce(bundle, jobs)
    if as_json:
        print_json(found._asdict())
    elif found.differing:
        click.echo(f"Not reproduced: {found.differing} of {counted(found.trials, 'trial')}.")
        click.echo(f"The first difference is in {found.first_difference}")
    else:
        shots = ", from the recorded shots" * found.recorded_shots
        click.echo(f"Reproduced: {counted(found.trials, 'trial')}{shots}. Everything agrees.")
    if found.machines and not as_json:
        rows = [("", "the bundle's", "this machine"), *((k, *v) for k, v in found.machines.items())]
        click.echo("\n".join(["The two machines differ:", *table(rows)]))
    elif not as_json:
        click.echo("The two machines have the same processor, BLAS and libraries.")
    if found.git_dirty:
        tell(f"note: it was run on a dirty git tree, at {printable(found.git_commit[:12])}")
    return int(bool(found.differing))


@click.command()
@click.argument("spec")
@click.option("--actions", metavar="A,B,...", help="One action for each stage, as in 1,0,2.")
@click.option("--bits", metavar="BITS", help="A bit string as Qiskit writes it, with qubit 0 last.")
@set_option
@plugin_option
@json_option
@unused_store_option
def decode(
    spec: str, actions: str | None, bits: str | None, overrides: tuple[str, ...], as_json: bool
) -> int:
    """Show the switches that a code of the first register leaves open, and its aliases."""
    if (actions is None) == (bits is None):
        raise click.UsageError("give either --actions or --bits")
    plan, diagnostics, _ = analysed(spec, overrides, None)
    if plan is None:
        print_diagnostics(diagnostics)
        return 2

    from dnrlang.plan.first_register import first_decoder

    decoder = first_decoder(plan)
    words = (actions or "").strip("[]() ").replace(",", " ").split()
    chosen = [int(word) if word.isdecimal() and len(word) < 20 else -1 for word in words]
    chosen = chosen if bits is None else decoder.actions_of(bits)
    opened, aliases = decoder(chosen), decoder.aliases(chosen)
    if as_json:
        print_json({"actions": chosen, "open": opened, "aliases": aliases})
    else:
        click.echo(f"actions  {', '.join(map(str, chosen))}")
        click.echo(f"open     {printable(', '.join(opened))}\naliases  {aliases:,}")
    return 0


COMMANDS = (compare, reproduce, decode)
