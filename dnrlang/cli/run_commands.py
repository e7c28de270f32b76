"""Commands that run searches."""

from collections.abc import Callable
from typing import Any

import click

from dnrlang.cli.common import (
    analysed,
    jobs_option,
    json_option,
    plugin_option,
    print_diagnostics,
    seeds_option,
    set_option,
    store_option,
)
from dnrlang.cli.progress import status


def _execution_options(command: Callable[..., int]) -> Callable[..., int]:
    for option in (
        store_option,
        plugin_option,
        json_option,
        click.option("--yes", "-y", is_flag=True, help="Spend money on a QPU without asking."),
        click.option("--no-mlflow", is_flag=True, help="Keep the journal only."),
        click.option(
            "--scheduler", metavar="ADDRESS", help="Run the trials on this Dask scheduler."
        ),
        jobs_option,
    ):
        command = option(command)
    return command


@click.command()
@click.argument("spec")
@set_option
@seeds_option
@click.option("--skip-done", is_flag=True, help="Reuse the trials that have finished before.")
@_execution_options
def run(
    spec: str, overrides: tuple[str, ...], seeds: str | None, skip_done: bool, **options: Any
) -> int:
    """Lint, compile and run a spec, and log it to MLflow."""
    plan, diagnostics, _ = analysed(spec, overrides, seeds)
    print_diagnostics(diagnostics)
    if plan is None or any(found.severity == "error" for found in diagnostics):
        return 2

    with status.working("loading libraries"):
        from dnrlang.cli.terminal import execute_watched
        from dnrlang.runtime.batch import start

    return execute_watched(lambda execution: start(plan, execution, skip_done=skip_done), **options)


@click.command()
@click.argument("run_id", metavar="RUN", default="last")
@_execution_options
def resume(run_id: str, **options: Any) -> int:
    """Finish a run or a sweep. RUN is an id, the unique start of one, or `last`."""
    with status.working("loading libraries"):
        from dnrlang.cli.terminal import execute_watched
        from dnrlang.runtime.batch import resume_batch

    return execute_watched(lambda execution: resume_batch(run_id, execution), **options)


COMMANDS = (run, resume)
