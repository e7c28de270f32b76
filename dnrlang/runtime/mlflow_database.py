"""The SQLite database that MLflow keeps in a store."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory


def ready_uri(store_folder: Path) -> str:
    """Return the database's address, once it exists and knows where the store now is."""
    database = store_folder / "mlflow.db"
    if database.exists():
        _follow_move(database, store_folder / "artifacts")
    else:
        _create(database)
    return sqlite_uri(database)


def sqlite_uri(database: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(database)).render_as_string()


def _create(database: Path) -> None:
    """Work on a draft, which a killed process cannot leave in place half made."""
    import mlflow

    with TemporaryDirectory(dir=database.parent, ignore_cleanup_errors=True) as folder:
        mlflow.MlflowClient(sqlite_uri(Path(folder, "draft.db"))).search_experiments()
        shutil.copy(Path(folder, "draft.db"), Path(folder, "whole.db"))
        Path(folder, "whole.db").replace(database)


def _follow_move(database: Path, artifacts: Path) -> None:
    """MLflow keeps absolute paths, and has no call that changes them."""
    here = artifacts.as_uri()
    with closing(sqlite3.connect(database, timeout=30)) as connection, connection:
        query = "SELECT run_uuid, experiment_id FROM runs WHERE instr(artifact_uri, ?) != 1"
        for run_id, experiment_id in connection.execute(query, [f"{here}/"]).fetchall():
            if (artifacts / run_id).is_dir():
                connection.execute(
                    "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?",
                    [f"{here}/{run_id}/artifacts", run_id],
                )
                connection.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                    [here, experiment_id],
                )
