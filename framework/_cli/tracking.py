"""Logging a finished run to MLflow."""

import json
import math
import platform
import re
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from framework._cli.files import storable
from framework._cli.store import Store, hide_secrets
from framework._description import NAME
from framework._hooks import PROJECT
from framework._report import Report
from framework.options import Component

# MLflow stores a row per point. The full signals are in the CSV files beside them.
_CHART_POINTS = 1000


@dataclass(kw_only=True)
class Tracking(Component):
    """Where runs are logged."""

    enabled: bool = True
    """Log to MLflow. The run folder is written either way."""
    uri: str | None = None
    """The store. Unset: `MLFLOW_TRACKING_URI`, or else `sqlite:///outputs/mlflow.db`."""
    experiment: Annotated[str, Field(min_length=1)] = "ddc"
    """The MLflow experiment that the run goes into."""


def track(
    tracking: Tracking,
    home: Path,
    configuration: Mapping[str, Any],
    report: Report,
    files: Sequence[Path],
) -> list[str]:
    """Log the run and return the lines that say how to see it. A failure is only a warning."""
    if not tracking.enabled:
        return []
    store = Store.at(tracking.uri, home)
    try:
        return store.directions(*_log_run(store, tracking.experiment, configuration, report, files))
    except Exception as error:
        message = (
            f"The run was not logged to MLflow at {store.uri} ({error}). "
            f"Its results are complete in {files[0].parent}."
        )
        warnings.warn(hide_secrets(message), stacklevel=1)
        return []


def _log_run(
    store: Store,
    experiment: str,
    configuration: Mapping[str, Any],
    report: Report,
    files: Sequence[Path],
) -> tuple[str, str]:
    client, experiment_id = store.open(experiment)

    from mlflow.entities import Metric, Param

    options = _flat(configuration)
    now = int(time.time() * 1000)
    series = {name: [(0, value)] for name, value in report.metrics.items()}
    for name, signal in report.signals.items():
        points = list(enumerate(np.asarray(signal).tolist()))
        series[f"signal/{name}"] = points[:: math.ceil(len(points) / _CHART_POINTS) or 1]
    metrics = [
        Metric(key, storable(value), now, step)
        for key, points in zip(_keys(series), series.values(), strict=True)
        for step, value in points
    ]
    params = [Param(key, text) for key, text in zip(_keys(options), options.values(), strict=True)]
    tags = {"run_folder": str(files[0].parent), **_versions()}

    run_id = client.create_run(experiment_id, tags=tags, run_name=_run_name(options)).info.run_id
    status = "FAILED"
    try:
        client.log_batch(run_id, metrics, params)
        for file in files:
            client.log_artifact(run_id, str(file))
        status = "FINISHED"
    finally:
        client.set_terminated(run_id, status)
    return experiment_id, run_id


def _run_name(options: Mapping[str, str]) -> str:
    if "plant" not in options:
        return f"{options['controller']} from {options['data.path']}"[:200]
    subject = options["controller" if options["task"] == "simulate" else "task"]
    return f"{subject} on {options['plant']}, seed {options['seed']}"


def _flat(configuration: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Options under the names that they have on the command line."""
    flat: dict[str, str] = {}
    for name, value in configuration.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{name}.")
        else:
            key = prefix.rstrip(".") if name == NAME else prefix + name
            flat[key] = value if isinstance(value, str) else json.dumps(value)
    return flat


def _keys(names: Iterable[str]) -> list[str]:
    """Distinct keys that MLflow accepts. One that it refuses would lose the whole batch."""
    keys: list[str] = []
    for name in names:
        parts = re.sub(r"[^\w\-. /]", "_", name[:240]).split("/")
        key = "/".join(part if part.strip(".") else "_" for part in parts).lstrip(".")
        keys.append(f"{key}_{len(keys)}" if key in keys else key)
    return keys


def _versions() -> dict[str, str]:
    """Of Python, of every package that brings a plugin, and of what those require."""
    owners = {
        point.dist.name: point.dist for point in metadata.entry_points(group=PROJECT) if point.dist
    }
    versions = {"python": platform.python_version()}
    for name, owner in owners.items():
        versions[name] = owner.version
        for requirement in owner.requires or []:
            required = re.split(r"[^\w.-]", requirement)[0]
            found = next(iter(metadata.distributions(name=required)), None)
            if found and "extra" not in requirement.partition(";")[2]:
                versions[required] = found.version
    return {f"version.{name}": version for name, version in versions.items()}
