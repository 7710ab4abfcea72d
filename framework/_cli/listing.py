"""The text of --help."""

import inspect
from collections.abc import Sequence

from framework._registry import installed

_USAGE = """\
Learn a controller from data, run it on a plant, and record the evidence.

Usage: python -m framework [KIND=NAME ...] [KIND.OPTION=VALUE ...] [OPTION=VALUE ...]

  python -m framework controller=tpc solver=osqp
  python -m framework plant.scenario=generator_1_trip controller.past=20 seed=3
  python -m framework -m controller=none,tpc     one job for each value
  python -m framework plant=state_space --help   this text, with that plant's options
  python -m framework --cfg job                  only the options, as they would be used
  python -m framework --hydra-help               Hydra's own flags
"""


def help_text(presets: Sequence[str], options: str) -> str:
    lines = [_USAGE, "Installed components"]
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
