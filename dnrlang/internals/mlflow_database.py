"""MLflow's database: the SQLite one that a store keeps, or one that `MLFLOW_TRACKING_URI` names."""

import logging
import os
import re
import shlex
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, redirect_stderr
from functools import cache
from io import StringIO
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from dnrlang.diagnostics import DnrError

# MLflow reads these when it is imported.
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
}
_START_AFRESH = "move it away, and `dnrc resume` logs any command again from its journals"


def named_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI", "")


def is_database(uri: str) -> bool:
    return bool(re.match(r"(sqlite|postgresql|mysql|mssql)(\+\w+)?:", uri))


def store_lock(store_folder: Path) -> FileLock:
    """Two processes that create one database crash, and two that log one run log it twice."""
    return FileLock(store_folder / "mlflow.lock", is_singleton=True)


def ready_uri(store_folder: Path, uri: str, note: Callable[[str], None]) -> str:
    """Return the address to track to: `uri` if there is one, or else the store's database.

    Raises:
        DnrError: The database is of another version of MLflow, and is not ours to upgrade.
    """
    _load_mlflow()
    database = store_folder / "mlflow.db"
    if uri and not _is_at(uri, database):
        if is_database(uri):
            _check_foreign(uri)
        return uri
    with store_lock(store_folder):
        try:
            _bring_up_to_date(database, note)
            _follow_move(database, store_folder / "artifacts")
        except sqlite3.Error as error:
            raise DnrError(f"{database} cannot be used ({error}): {_START_AFRESH}") from None
    return sqlite_uri(database)


def sqlite_uri(database: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(database)).render_as_string()


def latest_experiment(uri: str) -> str | None:
    """Return the id of the experiment that was last logged to."""
    return _first_value(
        uri,
        "runs",
        "SELECT r.experiment_id FROM runs r JOIN experiments e "
        "ON e.experiment_id = r.experiment_id "
        "WHERE r.lifecycle_stage = 'active' AND e.lifecycle_stage = 'active' "
        "GROUP BY r.experiment_id ORDER BY MAX(r.start_time) DESC",
    )


def without_secrets(text: str) -> str:
    text = re.sub(r"\?\S*=\S*", "", re.sub(r"//\S*@", "//", text))
    password = re.search(r"//[^:/]*:(.+)@", named_uri())
    secrets = os.environ.get("MLFLOW_TRACKING_TOKEN"), os.environ.get("MLFLOW_TRACKING_PASSWORD")
    for secret in filter(None, (*secrets, password and password[1])):
        text = text.replace(secret, "<secret>")
    return text


def brief(error: Exception) -> str:
    return without_secrets(" ".join(str(error).split()))[:300]


def _load_mlflow() -> None:
    os.environ.update(ENVIRONMENT | {k: v for k, v in os.environ.items() if k in ENVIRONMENT})
    import mlflow  # noqa: F401

    for noisy in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL)


def _sqlite_path(uri: str) -> Path | None:
    from sqlalchemy import make_url

    return Path(make_url(uri).database or "") if uri.startswith("sqlite") else None


def _is_at(uri: str, database: Path) -> bool:
    return (path := _sqlite_path(uri)) is not None and path.resolve() == database


def _first_value(uri: str, table: str, query: str) -> str | None:
    import sqlalchemy

    if (path := _sqlite_path(uri)) and not path.is_file():
        return None
    with sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect() as connection:
        if not sqlalchemy.inspect(connection).has_table(table):
            return None
        value = connection.execute(sqlalchemy.text(query)).scalar()
    return None if value is None else str(value)


def _schema_of(uri: str, advice: str) -> str | None:
    try:
        return _first_value(uri, "alembic_version", "SELECT version_num FROM alembic_version")
    except Exception as error:  # each database's driver has its own
        cause = brief(getattr(error, "orig", error))
        raise DnrError(f"{without_secrets(uri)} cannot be read ({cause}): {advice}") from None


@cache
def _schemas() -> list[str]:
    """Return the versions of the database that this MLflow knows, its own first."""
    import mlflow
    from alembic.script import ScriptDirectory

    scripts = ScriptDirectory(str(Path(mlflow.__file__).parent / "store" / "db_migrations"))
    return [script.revision for script in scripts.walk_revisions()]


def _check_foreign(uri: str) -> None:
    """Look before MLflow does: it migrates an old database on opening it, with no backup."""
    schema = _schema_of(uri, "check MLFLOW_TRACKING_URI")
    if schema is None or schema == _schemas()[0]:
        return
    shown = without_secrets(uri)
    if schema not in _schemas():
        raise DnrError(f"{shown} was made by a later MLflow: run `pip install --upgrade mlflow`")
    argument = shlex.quote(uri) if shown == uri else '"$MLFLOW_TRACKING_URI"'
    raise DnrError(
        f"{shown} was made by an earlier MLflow: back it up, and run `mlflow db upgrade {argument}`"
    )


def _bring_up_to_date(database: Path, note: Callable[[str], None]) -> None:
    """Work on a draft, which a killed process cannot leave in place half made."""
    if not database.exists():
        _create(database)
        return
    schema = _schema_of(sqlite_uri(database), _START_AFRESH)
    if schema == _schemas()[0]:
        return
    if schema and schema not in _schemas():
        raise DnrError(
            f"{database} was made by a later MLflow: run `pip install --upgrade mlflow`, "
            f"or {_START_AFRESH}"
        )
    with _draft_beside(database) as draft:
        _copy(database, draft)
        try:
            _migrate(draft)
        except Exception as error:
            raise DnrError(
                f"{database} was made by an earlier MLflow, and is left as it is, since "
                f"`mlflow db upgrade` fails on it ({brief(error)}): {_START_AFRESH}"
            ) from None
        names = (database.with_name(f"mlflow-backup-{number}.db") for number in count(1))
        _copy(database, backup := next(name for name in names if not name.exists()))
        _copy(draft, database)  # one transaction, which others that have it open also see
        note(f"upgraded {database} to this MLflow; the old one is kept as {backup.name}")


def _create(database: Path) -> None:
    with _draft_beside(database) as draft:
        _migrate(draft)
        # Windows cannot move the draft while MLflow has it open.
        Path(shutil.copy(draft, draft.with_name("whole.db"))).replace(database)


def _migrate(draft: Path) -> None:
    import mlflow.db

    with redirect_stderr(StringIO()):  # its migrations set up logging of their own
        if draft.exists():
            mlflow.db.upgrade.callback(sqlite_uri(draft))
        mlflow.MlflowClient(sqlite_uri(draft)).search_experiments()


@contextmanager
def _draft_beside(path: Path) -> Iterator[Path]:
    with TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder, "draft.db")


def _copy(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)


def _follow_move(database: Path, artifacts: Path) -> None:
    """MLflow keeps absolute paths, and has no call that changes them."""
    here = artifacts.as_uri()
    relocate = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
    with closing(sqlite3.connect(database, timeout=30)) as connection, connection:
        # MLflow's own first experiment, "Default", would use the working folder.
        connection.execute(f"{relocate} AND artifact_location != ?", [here, 0, here])
        query = "SELECT run_uuid, experiment_id FROM runs WHERE instr(artifact_uri, ?) != 1"
        for run_id, experiment_id in connection.execute(query, [f"{here}/"]).fetchall():
            if (artifacts / run_id).is_dir():
                connection.execute(
                    "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?",
                    [f"{here}/{run_id}/artifacts", run_id],
                )
                connection.execute(relocate, [here, experiment_id])
