"""Finding a store and a run in it, for the commands that only read."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from framework._cli.arguments.spelling import for_hydra, unquoted
from framework._cli.credentials import hide_secrets
from framework._cli.tracking.abandoned import end_abandoned
from framework._cli.tracking.store import Store
from framework._cli.tracking.tracker import Tracking
from framework._errors import Error
from framework._registry.option_checks import construct

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run


def tracking_in(words: Sequence[str]) -> tuple[Store, str, list[str]]:
    """The store and the experiment that the words choose, and the other words."""
    found = {word: re.fullmatch(r"(?s)\+*tracking\.(\w+)=(.*)", for_hydra(word)) for word in words}
    options = {each[1]: unquoted(each[2]) for each in found.values() if each}
    tracking = construct(Tracking, options, "tracking")
    rest = [word for word, each in found.items() if not each]
    return Store.at(tracking.uri, Path.cwd()), tracking.experiment, rest


def opened(store: Store) -> "MlflowClient":
    """A client of a store that exists, in which no dead sweep is RUNNING any more."""
    client = store.existing()
    end_abandoned(client, store)
    return client


def is_run_id(word: str) -> bool:
    return re.fullmatch("[0-9a-f]{32}", word) is not None


def find_run(client: "MlflowClient", run_id: str) -> "Run":
    from mlflow.exceptions import MlflowException

    if not is_run_id(run_id):
        raise Error(f"'{run_id}' is not the id of an MLflow run, which has 32 hexadecimal digits.")
    try:
        return client.get_run(run_id)
    except MlflowException as error:
        said = hide_secrets(str(error), client.tracking_uri)
        raise Error(f"{said}. If it is in another store, add tracking.uri=...") from error
