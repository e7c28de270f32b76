"""The `dnrc` command: a thin layer over the library. Each command imports only what it needs."""

import gc
import os
import signal
import sys
from typing import NoReturn

import click

from dnrlang import __version__
from dnrlang.cli import (
    experiment_commands,
    export_command,
    run_commands,
    spec_commands,
    store_commands,
)
from dnrlang.cli.common import store_option
from dnrlang.cli.progress import status
from dnrlang.diagnostics import DnrError, InputError
from dnrlang.diagnostics.messages import INTERNAL_ERROR_STATUS


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
@store_option
def dnrc(store: str | None) -> None:
    """Compile and run .dnr specs: which switches should stand open, so that a distribution
    network stays radial and wastes the least power?

    Exit status: 0 done; 1 a check failed; 2 bad usage or input; 3 an outside service failed;
    4 waiting for counts; 130 interrupted, and resumable.
    """
    if store:
        os.environ["DNRC_STORE"] = store


for _module in (spec_commands, run_commands, store_commands, experiment_commands, export_command):
    for _command in _module.COMMANDS:
        dnrc.add_command(_command)


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    # For a quick start and end: no search for plugins, and no collecting of what imports made.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    gc.set_threshold(200_000)
    # Numba would colour a message for each signature that it tries, and show none of them.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    # A search uses one thread of BLAS, and the others would spin as they wait for work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with status.watching():
        exit_status = execute(sys.argv[1:])
    gc.freeze()
    sys.exit(exit_status)


def execute(arguments: list[str]) -> int:
    """Run a command line, and return its exit status. No traceback reaches the user."""
    try:
        return dnrc.main(arguments, prog_name="dnrc", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        return 128 + signal.SIGINT
    except DnrError as error:
        click.echo(str(error) if isinstance(error, InputError) else f"error: {error}", err=True)
        return error.exit_status
    except OSError as error:
        click.echo(f"error: {error.filename or 'a file'}: {error.strerror}", err=True)
        return DnrError.exit_status
    except Exception as error:
        if os.environ.get("DNRC_DEBUG"):
            raise
        click.echo(f"internal error: {type(error).__name__}: {error}", err=True)
        click.echo("This is a fault in dnrc. DNRC_DEBUG=1 shows where.", err=True)
        return INTERNAL_ERROR_STATUS
