"""`dnrc export`: a stored run, handed on as files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from dnrlang.cli.common import plugin_option, store_option, tell, write_file
from dnrlang.cli.progress import status
from dnrlang.cli.store_commands import tell_doubts
from dnrlang.diagnostics import DnrError, listing
from dnrlang.diagnostics.files import write_whole

if TYPE_CHECKING:
    from dnrlang.results.run import RunResult
    from dnrlang.store.folder import Store, StoredRun

_PATH = click.Path(path_type=Path)
_OF_ROUNDS = "qasm", "counts", "hamiltonian"


@click.command()
@click.argument("run_id", metavar="RUN")
@click.option("--csv", type=_PATH, metavar="FILE", help="The switching plan, as a table.")
@click.option("--xlsx", type=_PATH, metavar="FILE", help="Summary, order, feeders and breaches.")
@click.option("--dss", type=_PATH, metavar="FILE", help="The switching, as OpenDSS commands.")
@click.option("--model", type=_PATH, metavar="FILE", help="The changed network, in its own format.")
@click.option("--table", type=_PATH, metavar="FILE", help="A row for each trial, the worst first.")
@click.option("--qasm", type=_PATH, metavar="DIR", help="Each round's circuit, as OpenQASM 2.")
@click.option("--counts", type=_PATH, metavar="DIR", help="Each round's counts, as JSON.")
@click.option("--hamiltonian", type=_PATH, metavar="DIR", help="Each round's H, as Pauli terms.")
@click.option("--bundle", type=_PATH, metavar="FILE", help="All trials, for `dnrc reproduce`.")
@click.option("--point", type=int, metavar="N", help="Hand on this point of the trade-off.")
@plugin_option
@store_option
@status.working("exporting")
def export(run_id: str, point: int | None, store: str | None, **options: Path | None) -> None:
    """Hand on a run's switching plan or circuits; of several trials, the best one's."""
    if not (targets := {name: path for name, path in options.items() if path}):
        raise click.UsageError(f"give one of {listing((f'--{name}' for name in options), 20)}")

    from dnrlang.report import exports
    from dnrlang.results.order import starts_elsewhere
    from dnrlang.results.table import trial_rows, worst_first
    from dnrlang.store.compat.old_results import upgraded_result
    from dnrlang.store.folder import Store
    from dnrlang.tabular.text import csv_bytes

    kept = Store(store)
    runs = kept.find(run_id)
    found = {run.id: run for run in runs}
    tell_doubts(kept, found.values())
    _refuse_to_overwrite_input(next(iter(found.values())), list(targets.values()))
    needs_all = "table" in targets or "xlsx" in targets
    results = [
        upgraded_result(kept, run) if needs_all else kept.result(run) for run in found.values()
    ]
    if path := targets.pop("table", None):
        write_file(path, csv_bytes(trial_rows(results)))
    if path := targets.pop("bundle", None):
        from dnrlang.store.bundle import bundle_bytes

        write_file(path, bundle_bytes(kept, runs))
        if unfinished := [each.id for each in results if each.status != "finished"]:
            tell(f"warning: the bundle leaves out what has not finished: run {listing(unfinished)}")
    if not targets:
        return
    if "xlsx" in targets and len({tuple(each.outage) for each in results if each.outage}) > 1:
        # The sheets beside an N-1 table show its worst outage.
        worst = worst_first(each for each in results if each.outage)[0]
        tell(f"The order is that of the worst outage, run {worst.id}")
        best = _chosen(kept, {worst.id: found[worst.id]}, [worst], point)
    else:
        best = _chosen(kept, found, results, point)
    stored = found[best.id]
    if targets.keys() - {*_OF_ROUNDS} and best.status != "finished":
        raise DnrError(f"run {best.id} has not finished: `dnrc resume` finishes it")
    if path := targets.get("dss"):
        write_file(path, exports.dss_script(kept.network(stored.trial.point.network_digest), best))
    if path := targets.get("csv"):
        write_file(path, exports.switching_csv(best))
        if starts_elsewhere(best):
            tell("warning: this plan starts from the file's state; `--xlsx` starts from the spec's")
    if path := targets.get("xlsx"):
        from dnrlang.report.workbook import workbook_bytes

        write_file(path, workbook_bytes(stored, best, results))
    if path := targets.get("model"):
        _write_model(kept, stored, best, path)
    for option in (each for each in _OF_ROUNDS if each in targets):
        _write_rounds(kept, stored, option, targets[option])


def _chosen(
    kept: Store, found: dict[str, StoredRun], results: list[RunResult], point: int | None
) -> RunResult:
    from dnrlang.comparison.groups import groups_of
    from dnrlang.results.run import best_of
    from dnrlang.runtime.handover import at_point
    from dnrlang.store.compat.old_results import upgraded_result

    best = best_of(results)
    if len({group.scenario for group in groups_of(list(found.values()))}) > 1:
        tell("warning: these trials are different scenarios: name the run whose plan you want")
    if len(found) > 1:
        tell(f"Of {len(found)} trials, the best is run {best.id}")
    stored = found[best.id]
    best = upgraded_result(kept, stored) if point is None else at_point(kept, stored, best, point)
    if best.violations:
        tell(f"warning: this result breaks the limits: {'; '.join(best.violations)}")
    for warning in best.warnings:
        tell(f"warning: {warning}")
    return best


def _refuse_to_overwrite_input(run: StoredRun, targets: list[Path]) -> None:
    if not (existing := [path for path in targets if path.exists()]):
        return
    from dnrlang.schema.blocks import File
    from dnrlang.writers.table import input_files

    settings = run.trial.point.settings
    inputs = [Path(x) for x in (run.batch.plan.spec_path, getattr(settings.loads, "path", "")) if x]
    if isinstance(source := settings.network, File):
        inputs += [Path(source.path), *input_files(Path(source.path), source.arguments)]
    for target in existing:
        if any(path.exists() and path.samefile(target) for path in inputs):
            raise DnrError(f"{target} is an input of run {run.id}: name another file")


def _write_model(kept: Store, run: StoredRun, result: RunResult, target: Path) -> None:
    from dnrlang import shipped
    from dnrlang.report.exports import operations_of
    from dnrlang.schema.blocks import Case
    from dnrlang.writers.table import changed_model

    point = run.trial.point
    named = point.settings.network
    source = shipped.CASES / named.name if isinstance(named, Case) else Path(named.path)
    files = changed_model(kept.network(point.network_digest), operations_of(result), source, target)
    _refuse_to_overwrite_input(run, list(files))
    if isinstance(named, Case) and target.resolve().is_relative_to(shipped.CASES):
        raise DnrError(f"{target} is among the shipped cases: name another folder")
    for path, data in files.items():
        write_file(path, data)
    if point.settings.loads:
        tell("note: the model has the file's own loads, and the run's loss is that over `loads`")


def _write_rounds(kept: Store, run: StoredRun, option: str, folder: Path) -> None:
    from dnrlang.report.round_files import ENDINGS, round_files

    files, caveat = round_files(kept, run, option)
    for name, text in files.items():
        write_whole(folder / name, text.encode())
    tell(f"Wrote {len(files)} {'circuit' if option == 'qasm' else 'round'}(s) to {folder}")
    if caveat:
        tell(f"warning: {caveat}")
    alike = {x.name for x in folder.iterdir() if x.name.partition(".")[2] == ENDINGS[option]}
    if others := sorted(alike - files.keys()):
        tell(f"warning: {folder} also holds files that are not this run's: {listing(others)}")


COMMANDS = (export,)
