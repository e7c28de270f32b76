"""Options and output that several commands share."""

from __future__ import annotations

import json
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dnrlang.cli.progress import status
from dnrlang.diagnostics.files import write_whole

if TYPE_CHECKING:
    from dnrlang.diagnostics import Diagnostic
    from dnrlang.plan.compiler import Analysis

set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="PATH=VALUE",
    help="Override a setting, in the language's syntax.",
)
seeds_option = click.option(
    "--seeds", metavar="SEEDS", help="Override the seeds, as in 1..25 or 1,5."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
store_option = click.option(
    "--store", metavar="DIR", help="Where runs are kept (or DNRC_STORE; default ./.dnrc)."
)
# For commands that keep nothing, since a script may pass the option to all alike.
unused_store_option = click.option("--store", hidden=True, expose_value=False)
jobs_option = click.option(
    "--jobs", "-j", type=click.IntRange(1, 256), default=1, metavar="N", help="Trials at a time."
)


def _load_plugins(_: click.Context, __: click.Parameter, paths: tuple[str, ...]) -> None:
    for path in paths:
        from dnrlang.schema.plugin_registry import load_file

        load_file(Path(path))


plugin_option = click.option(
    "--plugin",
    multiple=True,
    metavar="FILE.py",
    expose_value=False,
    callback=_load_plugins,
    help="Run this file for the plug-ins that it defines.",
)


def analysed(spec: str | Path, overrides: tuple[str, ...], seeds: str | None) -> Analysis:
    if seeds is not None:
        overrides = (*overrides, f"seeds = [{seeds.strip().strip('[]')}]")
    with status.working(f"planning {spec}"):
        from dnrlang.ir.spec import read_spec
        from dnrlang.plan.compiler import analyse

        return analyse(read_spec(spec, overrides))


def print_json(document: object) -> None:
    # Piece by piece: as one string, an N-1 study of a real feeder takes gigabytes.
    pieces = json.JSONEncoder(indent=2, allow_nan=False).iterencode(document)
    while text := "".join(islice(pieces, 100_000)):
        click.echo(text, nl=False)
    click.echo()


def tell(message: str) -> None:
    with status.hidden():
        click.echo(message, err=True)


def print_diagnostics(diagnostics: Iterable[Diagnostic]) -> None:
    colours = {"error": "red", "warning": "yellow", "note": "cyan"}
    for diagnostic in diagnostics:
        label, _, rest = str(diagnostic).partition(":")
        tell(f"{click.style(label, fg=colours[diagnostic.severity], bold=True)}:{rest}\n")


def spec_files(paths: Iterable[str]) -> list[Path]:
    """A folder stands for the specs below it, hidden folders aside."""
    files = []
    for path in map(Path, paths):
        if not path.is_dir():
            files.append(path)
            continue
        found = sorted(path.rglob("*.dnr"))
        files += (
            f for f in found if not any(part.startswith(".") for part in f.relative_to(path).parts)
        )
    return files


def write_file(path: Path, data: bytes | str) -> None:
    write_whole(path, data.encode() if isinstance(data, str) else data)
    tell(f"Wrote {path}")
