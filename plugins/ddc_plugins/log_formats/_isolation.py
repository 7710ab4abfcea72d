"""Running a format's library in a process of its own.

A damaged file can crash a library that is written in C, or make it hang or take all memory. That
must end in an error, and not take the user's interpreter with it.
"""

import contextlib
import importlib.util
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from framework import Error
from framework.logs.parsing import damaged

T = TypeVar("T")

HOW_TO_INSTALL = 'In the project\'s folder, run: pip install ".[logs]"'
_MOST_MEMORY = 1_500_000_000
# In seconds: for any file, and more for each megabyte.
_PATIENCE, _PER_MEGABYTE = 120, 5
_PROGRAM = f"""import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import serve
serve()"""


def require_extra(module: str, what: str) -> None:
    if not is_installed(module):
        raise Error(f"It is {what}, which needs the extra 'logs'. {HOW_TO_INSTALL}")


def is_installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def isolated(function: Callable[..., T], path: Path, *arguments: Any) -> T:
    """Return ``function(path, *arguments)``, as another process computes it."""
    patience = _PATIENCE + _PER_MEGABYTE * path.stat().st_size / 1e6
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer"
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-c", _PROGRAM],
                input=pickle.dumps(sys.path) + pickle.dumps((function, (path, *arguments), answer)),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                # Each thread of the numerical libraries reserves memory.
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
                timeout=patience,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise Error(
                f"It seems damaged: reading it had not ended after {patience:.0f} s."
            ) from None
        if done.returncode:
            raise Error(
                "It seems damaged: the library that reads this format crashed on it, or went past "
                "the limit on memory. Save it again, or save it as CSV."
            )
        with answer.open("rb") as file:
            result: T | Error = pickle.load(file)
    if isinstance(result, Error):
        raise result
    return result


def serve() -> None:
    """This is what the other process runs."""
    function, arguments, answer = pickle.load(sys.stdin.buffer)
    warnings.simplefilter("ignore")
    _limit_resources()
    try:
        result = function(*arguments)
    except Error as error:
        result = Error(str(error))
    except Exception as error:  # Each format's library has exceptions of its own.
        result = damaged(error)
    with answer.open("wb") as file:
        pickle.dump(result, file, protocol=5)


def _limit_resources() -> None:
    """Only Linux enforces this. Everywhere, the sizes that a file declares are checked first."""
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
            resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, hard))
