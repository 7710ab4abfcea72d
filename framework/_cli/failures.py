"""What a job that fails leaves behind."""

import contextlib
import traceback
from pathlib import Path

from framework._cli.credentials import hide_secrets
from framework._cli.files import as_yaml
from framework._cli.outcome import Outcome
from framework._deploy.storage import replacing
from framework._errors import Error


def is_interrupt(error: BaseException | None) -> bool:
    """A library that Ctrl-C catches halfway may raise an error of its own while it cleans up."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def note_failure(outcome: Outcome, error: BaseException) -> None:
    """Keep the error and the configuration, so that the failure can be repeated."""
    outcome.status = "FAILED"
    kind = "" if isinstance(error, Error) else f"{type(error).__name__}: "
    outcome.error = hide_secrets(f"{kind}{error}")
    texts = {
        "config.yaml": as_yaml(outcome.configuration),
        "error.txt": hide_secrets("".join(traceback.format_exception(error))),
    }
    for name, text in texts.items():
        with contextlib.suppress(Error, OSError), replacing(Path(outcome.folder, name)) as file:
            file.write(text.encode(errors="backslashreplace"))
    names = dict.fromkeys([*outcome.files, *texts])
    outcome.files = [name for name in names if Path(outcome.folder, name).is_file()]
