"""Commands on runs that are already in the store."""

from __future__ import annotations

import shlex
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dnrlang.cli.common import (
    json_option,
    plugin_option,
    print_json,
    store_option,
    tell,
    write_file,
)
from dnrlang.cli.progress import status

if TYPE_CHECKING:
    from collections.abc import Collection, Iterator

    from dnrlang.results.run import RunResult
    from dnrlang.store.folder import Store, StoredRun

_PATH = click.Path(path_type=Path)
_RUNS_SHOWN = 50


@click.command()
@click.option(
    "--limit",
    "-n",
    type=click.IntRange(min=0),
    metavar="N",
    help=f"Only the latest N; 0 is all. Default: {_RUNS_SHOWN}, or all with --json.",
)
@click.option("--name", metavar="NAME", help="Only runs of this name; * and ? are wildcards.")
@click.option(
    "--status",
    "statuses",
    type=click.Choice(["finished", "unfinished", "waiting", "failed"]),
    multiple=True,
    help="Only runs in this state; may be repeated.",
)
@json_option
@store_option
def runs(
    limit: int | None, name: str | None, statuses: tuple[str, ...], as_json: bool, store: str | None
) -> None:
    """List the runs in the store, the latest first."""
    from dnrlang.report.summary import runs_text, started_text
    from dnrlang.store.folder import Store

    kept = Store(store)
    matching = (pair for pair in _named(kept, name) if not statuses or pair[1].status in statuses)
    most = _RUNS_SHOWN if limit is None and not as_json else limit
    with status.working("reading the store"):
        found = list(islice(matching, min(most, 2**62) if most else None))
    for run, result in found:
        if (result.error or result.warnings) and (damage := kept.damage(run)):
            tell(f"warning: {damage}")
    if as_json:
        print_json(
            [
                {"name": run.batch.plan.name, "command": run.batch.id, "started": started_text(run)}
                | result.model_dump(mode="json")
                for run, result in found
            ]
        )
    else:
        none = f"There are no {'such ' if name or statuses else ''}runs in {kept.folder}."
        click.echo(runs_text(found) if found else none)
        if limit is None and next(matching, None):
            tell(f"note: these are the latest {most}; `--limit 0` lists all")


def _named(kept: Store, pattern: str | None) -> Iterator[tuple[StoredRun, RunResult]]:
    for batch in kept.batches():
        if batch.damage:
            tell(f"warning: {batch.damage}")
        name = batch.plan.name
        if pattern is None or name == pattern or fnmatchcase(name.lower(), pattern.lower()):
            yield from ((r, kept.result(r)) for r in batch.runs if r.id not in batch.reused)


def tell_doubts(kept: Store, found: Collection[StoredRun]) -> list[str]:
    """Name what is damaged or outdated in the runs that an answer is about to be drawn from."""
    from dnrlang.store.compat.old_results import objections
    from dnrlang.store.repair import doubt_about

    doubts = (
        doubt
        for run in found
        for doubt in (run.batch.damage, kept.damage(run), doubt_about(kept, run))
    )
    distinct = list(filter(None, dict.fromkeys([*doubts, *objections(kept, found)])))
    for doubt in distinct:
        tell(f"warning: {doubt}")
    return distinct


@click.command()
@click.argument("run_ids", metavar="RUN...", nargs=-1)
@click.option(
    "--out", "-o", type=_PATH, default="report.html", metavar="FILE", help="Default: report.html."
)
@click.option("--figures", type=_PATH, metavar="DIR", help="Also write each figure to this folder.")
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["png", "svg"]),
    default="png",
    help="Of the figures.",
)
@click.option(
    "--csv", "trace", type=_PATH, metavar="FILE", help="Also write every power flow as CSV."
)
@click.option("--no-rank", is_flag=True, help="Do not enumerate the network for ranks.")
@plugin_option
@store_option
def report(
    run_ids: tuple[str, ...],
    out: Path,
    figures: Path | None,
    file_format: str,
    trace: Path | None,
    no_rank: bool,
    store: str | None,
) -> None:
    """Write the result, its order and its map as one HTML file."""
    from dnrlang.store.folder import Store

    kept = Store(store)
    found = [run for name in run_ids or ("last",) for run in kept.find(name)]
    if out.suffix.lower() in (".png", ".svg", ".csv"):
        raise click.BadParameter(
            "this is the HTML file; see --figures and --csv", param_hint="--out"
        )

    with status.working("writing the report"):
        from dnrlang.report.page.report import Report

        doubts = tell_doubts(kept, found)
        made = Report(kept, found, ranks=not no_rank, notify=tell)
        write_file(out, made.html(doubts, f" --store {shlex.quote(store)}" if store else ""))
        if figures:
            with status.working("drawing the figures"):
                for name, data in made.figures(file_format):
                    write_file(figures / name, data)
        if trace:
            write_file(trace, made.trace_csv())


@click.command()
@click.argument("run_id", metavar="RUN")
@store_option
def cancel(run_id: str, store: str | None) -> None:
    """Cancel the IonQ jobs that a stopped run has left in the queue."""
    from dnrlang.backends.remote import jobs
    from dnrlang.store.folder import Store
    from dnrlang.store.spending import open_attempts

    kept = Store(store)
    found = kept.find(run_id)
    for damage in filter(None, map(kept.damage, found)):
        tell(f"warning: {damage}. A job that it has lost is not cancelled")
    with status.working("waiting for IonQ"):
        cancelled = [
            job_id
            for run in found
            for attempt in open_attempts(kept, [run.id])
            if (
                job_id := jobs.cancel(
                    run.trial.point.settings.backend.connect(), attempt, run.batch.started_ns / 1e9
                )
            )
        ]
    click.echo(
        f"Asked IonQ to cancel {', '.join(cancelled)}." if cancelled else "No job is waiting."
    )


@click.command()
@click.option(
    "--port", type=click.IntRange(1, 65535), default=5000, metavar="PORT", help="Default: 5000."
)
@click.option("--host", default="127.0.0.1", help="Default: 127.0.0.1, this machine only.")
@store_option
def ui(port: int, host: str, store: str | None) -> int:
    """Serve the MLflow UI on the store's runs."""
    from dnrlang.cli.mlflow_ui import serve
    from dnrlang.store.folder import Store

    return serve(Store(store).folder, host, port)


COMMANDS = (runs, report, cancel, ui)
