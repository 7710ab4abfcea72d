"""Opening an MLflow store safely, and telling the user how to look into it."""

from __future__ import annotations

import contextlib
import logging
import os
import re
import shlex
import sqlite3
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

from framework._errors import Error

if TYPE_CHECKING:
    from mlflow import MlflowClient

_SQLITE = "sqlite:///"
_ARTIFACTS = "mlartifacts"
# The tag of an experiment whose artifacts this project keeps next to the database.
_BESIDE_STORE = "ddc.artifacts_beside_store"
_UI = "127.0.0.1"


@dataclass(frozen=True)
class Store:
    uri: str

    @classmethod
    def at(cls, uri: str | None, home: Path) -> Self:
        """The store at ``uri``, else the environment's, else the one under ``home``."""
        uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}outputs/mlflow.db"
        if uri.startswith(_SQLITE):
            uri = _SQLITE + (home / uri.removeprefix(_SQLITE)).as_posix()
        return cls(uri)

    def open(self, experiment: str) -> tuple[MlflowClient, str]:
        """A client, and the id of the experiment, which is created if it is new."""
        _configure_mlflow()
        if not self.uri.startswith(_SQLITE):
            return self._connect(experiment, None)

        from filelock import FileLock

        database = Path(self.uri.removeprefix(_SQLITE).partition("?")[0])
        database.parent.mkdir(parents=True, exist_ok=True)
        artifacts = database.parent / _ARTIFACTS
        # Processes that create the tables or the experiment at the same time make each other fail.
        with FileLock(f"{database}.lock", timeout=120):
            _follow_move(database, artifacts)
            return self._connect(experiment, artifacts.as_uri())

    def directions(self, experiment_id: str, run_id: str) -> list[str]:
        """How to see one run in the MLflow UI."""
        # Without the query, the UI opens on its tracing pages, which show no runs.
        page = f"/#/experiments/{experiment_id}/runs/{run_id}?workflowType=machine_learning"
        if self.uri.startswith(("http://", "https://")):
            return [
                "To see this run in MLflow, open",
                f"  {hide_secrets(self.uri).rstrip('/')}{page}",
            ]
        # Job execution would start a dozen more processes, which viewing does not need.
        environment = {**_privacy(), "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        command = [sys.executable, "-m", "mlflow", "ui", "--backend-store-uri"]
        command += [hide_secrets(self.uri), "--host", _UI, "--workers", "1"]
        settings = " ".join(f"{name}={shlex.quote(value)}" for name, value in environment.items())
        return [
            "To see this run in MLflow, start its UI and open the link:",
            f"  {settings} {shlex.join(command)}",
            f"  http://{_UI}:5000{page}",
        ]

    def _connect(self, name: str, artifacts: str | None) -> tuple[MlflowClient, str]:
        from mlflow import MlflowClient

        # MLflow sets its own level on import, and would announce every table it creates.
        logging.getLogger("mlflow").setLevel(logging.WARNING)
        client = MlflowClient(self.uri)
        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            tags = {_BESIDE_STORE: "true"} if artifacts else {}
            return client, client.create_experiment(name, artifacts, tags)
        if experiment.lifecycle_stage != "active":
            raise Error(
                f"the experiment '{name}' was deleted. Restore it in MLflow, "
                "or choose another with tracking.experiment=NAME"
            )
        return client, experiment.experiment_id


def hide_secrets(text: str) -> str:
    """The text without the user names and passwords of any addresses in it."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def _privacy() -> dict[str, str]:
    """The settings that keep MLflow from calling home, unless the user has chosen otherwise."""
    wanted = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
    return {name: os.environ.get(name, value) for name, value in wanted.items()}


def _configure_mlflow() -> None:
    """Must come before the import of MLflow, which is when its telemetry starts."""
    os.environ.update(_privacy())
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    # By default MLflow keeps trying an unreachable server for minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")


def _follow_move(database: Path, artifacts: Path) -> None:
    """Point our experiments in a store that was moved or copied at the artifacts beside it.

    MLflow keeps absolute paths, so it would list no files and write new ones to the old place.
    Opening the file here also fails at once if it is unusable, where MLflow retries for minutes.
    """
    with contextlib.closing(sqlite3.connect(database, timeout=30)) as connection, connection:
        sql = connection.execute
        if not sql("PRAGMA table_info(experiment_tags)").fetchall():
            return
        here = artifacts.as_uri()
        moved = sql(
            "SELECT experiment_id FROM experiments JOIN experiment_tags USING (experiment_id) "
            "WHERE key = ? AND artifact_location != ?",
            [_BESIDE_STORE, here],
        )
        for (id_,) in moved.fetchall():
            sql("UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", [here, id_])
            for (run,) in sql(
                "SELECT run_uuid FROM runs WHERE experiment_id = ?", [id_]
            ).fetchall():
                if (artifacts / run).is_dir():
                    uri = f"{here}/{run}/artifacts"
                    sql("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", [uri, run])
