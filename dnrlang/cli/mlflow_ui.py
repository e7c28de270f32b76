"""Starts MLflow's own server on a store's runs."""

import os
import signal
import socket
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

from dnrlang.cli.common import tell
from dnrlang.cli.progress import status
from dnrlang.diagnostics import DnrError
from dnrlang.internals.mlflow_database import (
    ENVIRONMENT,
    is_database,
    latest_experiment,
    named_uri,
    ready_uri,
    without_secrets,
)

_EVERY_ADDRESS = ("0.0.0.0", "::", "")
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def serve(store_folder: Path, host: str, port: int) -> int:
    named = named_uri() if is_database(named_uri()) else ""
    if not named and not (database := store_folder / "mlflow.db").exists():
        advice = f"runs go to {without_secrets(named_uri())}" if named_uri() else "run a spec first"
        raise DnrError(f"there is no MLflow store at {database}: {advice}")
    host = host.strip("[]")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except (OSError, TypeError) as error:
        cause = getattr(error, "strerror", error)
        raise DnrError(
            f"cannot listen on {host}:{port} ({cause}): pass another `--host` or `--port`"
        ) from None
    with status.working("opening MLflow's database"):
        uri = ready_uri(store_folder, named, lambda message: tell(f"note: {message}"))
    places = [_place(name, port) for name in _names_of(host)]
    experiment = latest_experiment(uri)
    page = f"experiments/{experiment}/runs" if experiment else "experiments"
    tell(f"MLflow will be at http://{places[0]}/#/{page} in a few seconds. Ctrl-C stops it.")
    # `mlflow ui` ignores MLFLOW_TRACKING_URI; on its command line, others could read a password.
    environment = {**ENVIRONMENT, **os.environ, "MLFLOW_BACKEND_STORE_URI": uri}
    # Its job runners would only slow the start.
    environment.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    if host not in _LOOPBACK:
        # It refuses any name that it was not told of, and the page's own requests from there.
        for variable, allowed in (
            ("MLFLOW_SERVER_ALLOWED_HOSTS", places),
            ("MLFLOW_SERVER_CORS_ALLOWED_ORIGINS", [f"http://{place}" for place in places]),
        ):
            environment[variable] = ",".join(filter(None, [os.environ.get(variable), *allowed]))
    arguments = ["--host", host, "--port", str(port), "--workers", "1"]
    # The server would print each request, and tracebacks from side panels that no run needs.
    arguments += ["--uvicorn-opts", "--log-level critical"]
    # A checkout that was never installed has no entry points.
    arguments += ["--app-name", "dnrlang"] * bool(entry_points(group="mlflow.app", name="dnrlang"))
    return _hand_over([sys.executable, "-m", "mlflow", "ui", *arguments], environment)


def _names_of(host: str) -> list[str]:
    """Return the names under which the server is reached, the one to show first."""
    if host not in _EVERY_ADDRESS:
        return [host, *_LOOPBACK]
    import psutil

    addresses = (
        found.address.partition("%")[0]
        for interface in psutil.net_if_addrs().values()
        for found in interface
        if found.family in (socket.AF_INET, socket.AF_INET6)
    )
    name = socket.gethostname()
    return [name, f"{name}.local", socket.getfqdn(), *addresses, *_LOOPBACK, "0.0.0.0"]


def _place(name: str, port: int) -> str:
    """Write it as a browser does in its `Host` header."""
    return (f"[{name}]" if ":" in name else name).lower() + ("" if port == 80 else f":{port}")


def _hand_over(command: list[str], environment: dict[str, str]) -> int:
    if sys.platform != "win32":
        os.execve(command[0], command, environment)
    # There, `os.execve` returns to the prompt at once, and splits arguments at their spaces.
    with subprocess.Popen(command, env=environment) as server:
        previous = signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the server too
        try:
            return server.wait()
        finally:
            signal.signal(signal.SIGINT, previous)
