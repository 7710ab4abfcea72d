"""Finding a store and a run in it, for the commands that only read."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from framework._cli.store import Store
from framework._cli.tracking import Tracking
from framework._errors import Error
from framework._registry.option_checks import construct

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run


def tracking_in(words: Sequence[str]) -> tuple[Store, str, list[str]]:
    """The store and the experiment that the words choose, and the other words."""
    found = {word: re.fullmatch(r"\+*tracking\.(\w+)=(['\"]?)(.*)\2", word) for word in words}
    options = {each[1]: each[3] for each in found.values() if each}
    tracking = construct(Tracking, options, "tracking")
    rest = [word for word, each in found.items() if not each]
    return Store.at(tracking.uri, Path.cwd()), tracking.experiment, rest


def is_run_id(word: str) -> bool:
    return re.fullmatch("[0-9a-f]{32}", word) is not None


def find_run(client: "MlflowClient", run_id: str) -> "Run":
    from mlflow.exceptions import MlflowException

    if not is_run_id(run_id):
        raise Error(f"'{run_id}' is not the id of an MLflow run, which has 32 hexadecimal digits.")
    try:
        return client.get_run(run_id)
    except MlflowException as error:
        raise Error(f"{error}. If it is in another store, add tracking.uri=...") from error
