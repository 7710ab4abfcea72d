"""Options that name code of the user's, as ``file.py:name`` or ``module:name``, or an FMU.

A component marks such an option with ``metadata={"runs_code": True}``. Building the component runs
the code, so a command that only shows options builds nothing.
"""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from framework._components.description import NAME
from framework._registry.components import installed
from framework._registry.option_checks import option_fields


def with_code(options: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """Return the options with ``change`` applied to each value that names code."""
    # A section may leave its component to a default, and a task may vary the options of another.
    classes = [
        entry.cls
        for entries in installed().values()
        for name, entry in entries.items()
        if options.get(NAME, name) == name
    ]
    marked = {name for cls in classes for name in _marked(cls)}

    def visited(value: Any, is_code: bool) -> Any:
        if isinstance(value, Mapping):
            return with_code(value, change)
        if isinstance(value, list):
            return [visited(each, is_code) for each in value]
        return change(value) if is_code and isinstance(value, str) else value

    # The path of a log is no code, although that of a plant may be.
    return {
        name: value if name == "data" else visited(value, name in marked)
        for name, value in options.items()
    }


def code_in(jobs: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return what the options of these jobs would run, as in "the Python file models.py"."""
    found: dict[str, None] = {}

    def noted(where: str) -> str:
        file, module = _file_in(where), where.partition(":")[0]
        if file:
            found[f"the {'FMU' if file == where else 'Python file'} {file}"] = None
        elif module != where:
            found[f"the Python module {module}"] = None
        return where

    for options in jobs:
        with_code(options, noted)
    return list(found)


def anchored(where: str, home: Path) -> str:
    """Return it with an absolute path, so that the run can be repeated from any folder."""
    file = _file_in(where)
    return f"{home / Path(file).expanduser()}{where.removeprefix(file)}" if file else where


def found_again(where: str, homes: Sequence[Path]) -> str:
    """Return where stored code is now. ``homes`` are the folders that it may be relative to."""
    source, _, name = where.rpartition(":")
    is_fmu = _file_in(where) == where
    file = Path(_file_in(where) or f"{source.replace('.', '/')}.py")
    moved = [file.relative_to(each) for each in homes if file.is_relative_to(each)]
    for path in [file, *moved]:
        for home in homes:
            if is_fmu and os.access(home / path, os.F_OK):
                return str(home / path)
            if not is_fmu and name.isidentifier() and os.access(home / path, os.F_OK):
                is_importable = not _file_in(where) and home == Path.cwd()
                return where if is_importable else f"{home / path}:{name}"
    return where


def homes_of(folder: Path) -> list[Path]:
    """Return where the command that wrote a run folder may have been given, the likeliest first."""
    folder, recorded = folder.resolve(), []
    for name in (".hydra/hydra.yaml", "multirun.yaml"):
        with contextlib.suppress(OSError, yaml.YAMLError, LookupError, TypeError):
            hydra = yaml.safe_load((folder / name).read_bytes())["hydra"]
            recorded.append(Path(hydra["runtime"]["cwd"]))
    # If the run folder has left the recorded one, the whole project has probably been moved.
    around = [each for each in recorded if folder.is_relative_to(each)]
    projects = [each.parent for each in folder.parents if each.name == "outputs"][:1]
    return list(dict.fromkeys([*around, *projects, *recorded, Path.cwd()]))


def _file_in(where: str) -> str:
    file = where.rpartition(":")[0]
    return where if where.lower().endswith(".fmu") else file if file.endswith(".py") else ""


@functools.cache
def _marked(cls: type) -> list[str]:
    return [name for name, field in option_fields(cls).items() if field.metadata.get("runs_code")]
