"""Pages of the MLflow UI, and telling the user how to get there or to repeat a run."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlencode

from framework._cli.credentials import MASK, as_link, masked
from framework._cli.shell import commands
from framework._cli.tracking.store import DEFAULT_URI, Store

# Without this, the UI opens on its tracing pages, which show no runs.
_WORKFLOW = {"workflowType": "machine_learning"}


def run_route(experiment_id: str, run_id: str) -> str:
    """The link to a run from another page of the UI."""
    return f"#/experiments/{experiment_id}/runs/{run_id}"


def run_page(experiment_id: str, run_id: str) -> str:
    return f"/{run_route(experiment_id, run_id)}?{urlencode(_WORKFLOW)}"


def table_page(experiment_id: str, **query: str) -> str:
    return f"/#/experiments/{experiment_id}/runs?{urlencode(_WORKFLOW | query)}"


def directions(
    store: Store, home: Path, experiment_id: str, run_id: str, sweep: bool, can_repeat: bool
) -> list[str]:
    what = "sweep" if sweep else "run"
    if store.is_server:
        link = as_link(store.uri) + run_page(experiment_id, run_id)
        return [f"To see this {what} in MLflow, open", f"  {link}"]
    address = masked(store.uri)
    # An address with a password is better left to the environment, if it came from there.
    is_implied = store == Store.at(None, home) and (
        address != store.uri or store == Store.at(DEFAULT_URI, home)
    )
    where = [] if is_implied else [f"tracking.uri={address}"]
    verbs, more = (["ui", "repeat"], ", or to repeat it") if can_repeat else (["ui"], "")
    lines = [line for verb in verbs for line in commands([verb, run_id, *where])]
    hint = f" (fill in the {MASK})" if where and address != store.uri else ""
    return [f"To see this {what} in MLflow{more}{hint}:", *(f"  {it}" for it in lines)]


def repeating(words: Sequence[str], is_repeat: bool, folder: Path) -> list[str]:
    """Return the commands that make a run again: from its words, and from its folder."""
    # Where the results go is not part of a run, and the address of a store may hold a password.
    kept = [each for each in words if not re.match(r"\W*(tracking\b|hydra\.(run|sweep)\.)", each)]
    ways = [["repeat", str(folder)]] if is_repeat else [kept, ["repeat", str(folder)]]
    return [line for each in ways for line in commands(each)]
