"""Pages of the MLflow UI, and telling the user how to get there or to repeat a run."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlencode

from framework._cli.store import DEFAULT_URI, Store, hide_secrets

# Without this, the UI opens on its tracing pages, which show no runs.
_WORKFLOW = {"workflowType": "machine_learning"}


def run_page(experiment_id: str, run_id: str) -> str:
    return f"/#/experiments/{experiment_id}/runs/{run_id}?{urlencode(_WORKFLOW)}"


def table_page(experiment_id: str, **query: str) -> str:
    return f"/#/experiments/{experiment_id}/runs?{urlencode(_WORKFLOW | query)}"


def directions(store: Store, home: Path, experiment_id: str, run_id: str, sweep: bool) -> list[str]:
    what = "sweep" if sweep else "run"
    if store.is_server:
        link = hide_secrets(store.uri).rstrip("/") + run_page(experiment_id, run_id)
        return [f"To see this {what} in MLflow, open", f"  {link}"]
    usual = store == Store.at(DEFAULT_URI, home) == Store.at(None, home)
    where = "" if usual else " " + shlex.quote(f"tracking.uri={hide_secrets(store.uri)}")
    return [
        f"To see this {what} in MLflow, or to repeat it:",
        f"  python -m framework ui {run_id}{where}",
        f"  python -m framework repeat {run_id}{where}",
    ]


def repeating(words: Sequence[str], is_repeat: bool, folder: Path) -> list[str]:
    """Return the commands that make a run again: from its words, and from its folder."""
    # Where the results go is not part of a run, and the address of a store may hold a password.
    kept = [each for each in words if not re.match(r"\W*(tracking\b|hydra\.(run|sweep)\.)", each)]
    commands = [["repeat", str(folder)]] if is_repeat else [kept, ["repeat", str(folder)]]
    return [shlex.join(["python", "-m", "framework", *each]) for each in commands]
