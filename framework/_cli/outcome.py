"""What became of a job, and how a sweep's jobs tell the process that launched them."""

import contextlib
import json
import math
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from framework._components.description import NAME
from framework._data.logs.options import as_list
from framework._deploy.storage import replacing
from framework._tasks.assembly import GROUPS
from framework.verdict._report.metrics import CLOSED_LOOP_ERROR

if TYPE_CHECKING:
    from filelock import BaseFileLock


# A run of these tasks is named after its controller, and any other after its task.
_ABOUT_ONE_CONTROLLER = ("simulate", "design")


def now_ms() -> int:
    return int(time.time() * 1000)


@dataclass(kw_only=True)
class Outcome:
    folder: str
    configuration: dict[str, Any]
    number: int = 0
    varied: dict[str, str] = field(default_factory=dict)
    """The options that set it apart in its sweep, as they were written."""
    started: int = field(default_factory=now_ms)
    status: Literal["RUNNING", "FINISHED", "FAILED", "KILLED"] = "RUNNING"
    error: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    findings: dict[str, str] = field(default_factory=dict)
    """By the code of each finding, its severity."""
    objective: str = ""
    """The metric that it is ranked by."""
    files: list[str] = field(default_factory=list)
    run_id: str | None = None
    has_foreign_fit: bool = False
    """Whether its `fit/` metrics score a predictor that its controller does not use."""
    traces: dict[str, Any] = field(default_factory=dict)
    """Its closed loop, thinned, for the figure of a sweep."""
    description: str = ""
    """Markdown for the top of its page in MLflow."""

    @property
    def name(self) -> str:
        if self.varied:
            return label(self.varied)
        options = self.configuration
        task, controller, plant = (
            options.get(group, {}).get(NAME) for group in ("task", "controller", "plant")
        )
        subject = controller if task in _ABOUT_ONE_CONTROLLER else task
        if paths := as_list(options.get("data", {}).get("path")):
            return f"{subject} from {', '.join(Path(each).name for each in paths)}"
        if plant is None:
            return f"job {self.number}"
        return f"{subject} on {plant}, seed {options.get('seed')}"

    @property
    def diverged(self) -> bool:
        return any(self.metrics.get(name, 0) > 0 for name in ("diverged", "preview/diverged"))

    @property
    def saw_future_reference(self) -> bool:
        names = ("saw_future_reference", "preview/saw_future_reference")
        return any(self.metrics.get(name, 0) > 0 for name in names)

    @property
    def is_unsupported(self) -> bool:
        """Whether it is a design or a model that its data cannot support."""
        return self.metrics.get("supported", 1) == 0

    def score(self, metric: str) -> float:
        """NaN unless the job ended well and has a finite value for it."""
        value = self.metrics.get(metric, math.nan)
        good = self.status == "FINISHED" and not self.diverged and math.isfinite(value)
        # A design that the data rule out may well be the fastest on their best model.
        good = good and not (self.is_unsupported and metric.startswith(CLOSED_LOOP_ERROR))
        return value if good else math.nan


def label(varied: dict[str, str]) -> str:
    """Such as "tpc, tie_line_trip, past 20, seed 0"."""
    ends = [key.rpartition(".")[2] for key in varied]
    words = []
    for (key, value), end in zip(varied.items(), ends, strict=True):
        speaks = value.isidentifier() and value.lower() not in ("true", "false", "null", "auto")
        alone = key == "controller" or ((speaks or key in GROUPS) and value != "none")
        words.append(value if alone else f"{end if ends.count(end) == 1 else key} {_short(value)}")
    return ", ".join(words)


def _short(value: str) -> str:
    try:
        return f"{float(value):.4g}" if len(value) > 12 and not value.isdigit() else value
    except ValueError:
        return value


@dataclass(frozen=True)
class Ledger:
    """A folder with a file for each job. It outlasts a worker that dies, and works on a cluster."""

    folder: Path

    def write(self, outcome: Outcome) -> None:
        with replacing(self._new(f"{outcome.number}.json")) as file:
            file.write(json.dumps(vars(outcome)).encode())

    def read(self) -> list[Outcome]:
        found = [Outcome(**json.loads(each.read_bytes())) for each in self.folder.glob("*.json")]
        return sorted(found, key=lambda each: each.number)

    def lock(self, number: int) -> "BaseFileLock":
        """Held while a job runs. The system frees it if the job's process dies."""
        from filelock import FileLock

        return FileLock(self._new(f"{number}.lock"))

    def wait(self) -> None:
        """Until no job is running any more."""
        for each in self.read():
            with self.lock(each.number):
                pass

    def close(self) -> None:
        """Jobs that are still queued somewhere then end at once."""
        with contextlib.suppress(OSError):
            self._new("closed").touch()

    @property
    def closed(self) -> bool:
        return (self.folder / "closed").exists()

    def _new(self, name: str) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / name
