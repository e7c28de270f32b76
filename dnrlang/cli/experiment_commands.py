"""Commands that compare stored runs, and that check them."""

from pathlib import Path

import click

from dnrlang.cli.common import json_option, print_json, store_option, tell, write_file
from dnrlang.cli.progress import status
from dnrlang.cli.store_commands import tell_doubts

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


COMMANDS = (compare,)
