"""Commands on runs that are already in the store."""

import os
import sys
from pathlib import Path

import click

from dnrlang.cli.common import json_option, print_json, store_option, tell, write_file

_PATH = click.Path(path_type=Path)


@click.command()
@json_option
@store_option
def runs(as_json: bool, store: str | None) -> None:
    """List the runs in the store, the latest first."""
    from dnrlang.report.summary import runs_text, started_text
    from dnrlang.runtime.store import Store, runs_of

    kept = Store(store)
    stored = (
        run for batch in kept.batches() for run in runs_of(batch) if run.id not in batch.reused
    )
    found = [(run, kept.result(run)) for run in stored]
    if as_json:
        print_json(
            [
                {"name": run.batch.plan.name, "command": run.batch.id, "started": started_text(run)}
                | result.model_dump(mode="json")
                for run, result in found
            ]
        )
    else:
        click.echo(runs_text(found) if found else f"There are no runs in {kept.folder}.")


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
    """Draw and compare runs in one self-contained HTML file."""
    from dnrlang.runtime.store import Store

    kept = Store(store)
    found = [run for name in run_ids or ("last",) for run in kept.find(name)]
    if out.suffix.lower() in (".png", ".svg", ".csv"):
        raise click.BadParameter(
            "this is the HTML file; see --figures and --csv", param_hint="--out"
        )

    from dnrlang.report.page import Report

    made = Report(kept, found, ranks=not no_rank, notify=tell)
    write_file(out, made.html())
    if figures:
        for name, data in made.figures(file_format):
            write_file(figures / name, data)
    if trace:
        write_file(trace, made.trace_csv())


@click.command()
@click.argument("run_id", metavar="RUN")
@click.option("--dss", type=_PATH, metavar="FILE", help="The switching, as OpenDSS commands.")
@click.option("--csv", type=_PATH, metavar="FILE", help="The switching plan, as a table.")
@click.option("--qasm", type=_PATH, metavar="DIR", help="Each round's circuit, as OpenQASM 2.")
@store_option
def export(
    run_id: str, dss: Path | None, csv: Path | None, qasm: Path | None, store: str | None
) -> None:
    """Hand on a run's switching plan or circuits; of several trials, the best one's."""
    if not (dss or csv or qasm):
        raise click.UsageError("give --dss, --csv or --qasm")

    from dnrlang.diagnostics import DnrError, listing
    from dnrlang.report import exports
    from dnrlang.runtime.journal import read_journal
    from dnrlang.runtime.results import best_of
    from dnrlang.runtime.store import Store

    kept = Store(store)
    found = {run.id: run for run in kept.find(run_id)}
    best = best_of([kept.result(run) for run in found.values()])
    if len(found) > 1:
        tell(f"Of {len(found)} trials, the best is run {best.id}")
    if (dss or csv) and best.status != "finished":
        raise DnrError(f"run {best.id} has not finished: `dnrc resume` finishes it")
    if best.violations:
        tell(f"warning: this result breaks the limits: {'; '.join(best.violations)}")
    for warning in best.warnings:
        tell(f"warning: {warning}")
    if dss:
        network = kept.network(found[best.id].trial.point.network_digest)
        write_file(dss, exports.dss_script(network, best))
    if csv:
        write_file(csv, exports.switching_csv(best))
    if qasm:
        if not (files := exports.qasm_files(read_journal(kept.journal_path(best.id)))):
            raise DnrError(f"run {best.id} has no circuits")
        qasm.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (qasm / name).write_text(text, encoding="ascii")
        tell(f"Wrote {len(files)} circuit(s) to {qasm}")
        if others := sorted({path.name for path in qasm.glob("*.qasm")} - files.keys()):
            tell(f"warning: {qasm} also holds circuits that are not this run's: {listing(others)}")


@click.command()
@click.argument("run_id", metavar="RUN")
@store_option
def cancel(run_id: str, store: str | None) -> None:
    """Cancel the IonQ jobs that a stopped run has left in the queue."""
    from dnrlang.backends.ionq import jobs
    from dnrlang.runtime.spending import open_attempts
    from dnrlang.runtime.store import Store

    kept = Store(store)
    attempts = open_attempts(kept, (run.id for run in kept.find(run_id)))
    cancelled = list(filter(None, map(jobs.cancel, attempts)))
    click.echo(
        f"Asked IonQ to cancel {', '.join(cancelled)}." if cancelled else "No job is waiting."
    )


@click.command()
@click.option(
    "--port", type=click.IntRange(1, 65535), default=5000, metavar="PORT", help="Default: 5000."
)
@click.option("--host", default="127.0.0.1", help="Default: 127.0.0.1, this machine only.")
@store_option
def ui(port: int, host: str, store: str | None) -> None:
    """Serve the MLflow UI on the store's runs."""
    import socket

    from dnrlang.diagnostics import DnrError
    from dnrlang.runtime.mlflow_database import ready_uri
    from dnrlang.runtime.store import Store
    from dnrlang.runtime.tracking import ENVIRONMENT

    database = Store(store).folder / "mlflow.db"
    uri = os.environ.get("MLFLOW_TRACKING_URI", "")
    if not uri.startswith("sqlite"):
        if not database.exists():
            raise DnrError(f"there is no MLflow store at {database}: run a spec first")
        uri = ready_uri(database.parent)
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        raise DnrError(
            f"cannot listen on {host}:{port} ({error.strerror}): pass another `--port`"
        ) from None
    tell(f"MLflow will be at http://{host}:{port} in a few seconds. Ctrl-C stops it.")
    # `mlflow ui` ignores MLFLOW_TRACKING_URI, and its job runners would only slow the start.
    arguments = ["--backend-store-uri", uri, "--host", host, "--port", str(port), "--workers", "1"]
    # The server would print each request, and tracebacks from side panels that no run needs.
    arguments += ["--uvicorn-opts", "--log-level critical"]
    environment = ENVIRONMENT | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | dict(os.environ)
    os.execve(sys.executable, [sys.executable, "-m", "mlflow", "ui", *arguments], environment)


COMMANDS = (runs, report, export, cancel, ui)
