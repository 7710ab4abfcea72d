"""What became of a job, and how a sweep's jobs tell the process that launched them."""

import contextlib
import json
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from framework._components.description import NAME
from framework._data.logs.options import as_list
from framework._deploy.storage import replacing
from framework._errors import Error
from framework._experiment.versions import digest_of
from framework.sweeps import JobResult, job_name

if TYPE_CHECKING:
    from filelock import BaseFileLock


# A run of these tasks is named after its controller, and any other after its task.
_ABOUT_ONE_CONTROLLER = ("simulate", "design")


def now_ms() -> int:
    return int(time.time() * 1000)


@dataclass(kw_only=True)
class Outcome(JobResult):
    """The names of its fields are those in the ledgers of stored sweeps."""

    started: int = field(default_factory=now_ms)
    suggested: str | None = None
    """The metric that its plant or its task would rank it by."""
    verdict: str = ""
    findings: dict[str, str] = field(default_factory=dict)
    """By the code of each finding, its severity."""
    files: list[str] = field(default_factory=list)
    run_id: str | None = None
    description: str = ""
    """Markdown for the top of its page in MLflow."""

    @property
    def name(self) -> str:
        if self.varied:
            return job_name(self.varied)
        options = self.configuration
        task, controller, plant = (
            options.get(group, {}).get(NAME) for group in ("task", "controller", "plant")
        )
        subject = controller if task in _ABOUT_ONE_CONTROLLER else task
        if paths := as_list(options.get("data", {}).get("path")):
            return f"{subject} from {', '.join(Path(each).name for each in paths)}"
        if link := options.get("link", {}).get(NAME):
            return f"{subject} on {plant or link}"
        if plant is None:
            return f"job {self.number}"
        return f"{subject} on {plant}, seed {options.get('seed')}"


@dataclass(frozen=True)
class Ledger:
    """A folder with a file for each job. It outlasts a worker that dies, and works on a cluster."""

    folder: Path

    def write(self, outcome: Outcome) -> None:
        with replacing(self._new(f"{_stem(outcome.subdir)}.json")) as file:
            file.write(json.dumps(vars(outcome)).encode())

    def entry(self, subdir: str) -> Outcome:
        return _read(self.folder / f"{_stem(subdir)}.json")

    def read(self) -> list[Outcome]:
        return list(map(_read, self.folder.glob("*.json")))

    def lock(self, subdir: str) -> "BaseFileLock":
        """Held while a job runs. The system frees it if the job's process dies."""
        from filelock import FileLock

        return FileLock(self._new(f"{_stem(subdir)}.lock"))

    def busy(self) -> list[str]:
        """Return the jobs that are running."""
        running = []
        for each in sorted(self.folder.glob("*.lock")):
            try:
                with self.lock(each.stem).acquire(timeout=0):
                    pass
            except TimeoutError:
                running.append(each.stem)
        return running

    def wait(self) -> None:
        while self.busy():
            time.sleep(0.2)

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


def _stem(subdir: str) -> str:
    """A folder's name is usually its job's number. Any other may be too long, or a path."""
    return subdir if subdir.isalnum() else digest_of(subdir)


def _read(path: Path) -> Outcome:
    try:
        return Outcome(**json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise Error(f"Cannot read {path} ({error}). Delete it, and its job runs again.") from error
