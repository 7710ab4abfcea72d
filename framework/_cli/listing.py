"""The text of --help."""

import inspect
from collections.abc import Sequence

from framework._cli.schema import CONF
from framework._registry import installed


def help_text(presets: Sequence[str], options: str) -> str:
    lines = [(CONF / "usage.txt").read_text(encoding="utf-8"), "Installed components"]
    width = max(len(name) for entries in installed().values() for name in entries)
    for kind, entries in installed().items():
        lines.append(f"\n  {kind}=")
        for name, entry in entries.items():
            lines.append(f"    {name:{width}}  {summary_of(entry.cls)}".rstrip())
    lines += ["\n  experiment=", *(f"    {name}" for name in presets)]
    return "\n".join([*lines, "\nOptions of this command, as they would be used\n", options])


def summary_of(cls: type) -> str:
    """The first line of the class's docstring."""
    first = inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]
    # A dataclass without a docstring is given its signature as one.
    return "" if first.startswith(f"{cls.__name__}(") else first
