"""A whole job from Python, with the command line's defaults and without MLflow or files."""

from typing import Any

from framework._experiment.report import Report
from framework._tasks.arguments import as_given
from framework._tasks.assembly import assemble


def run(**choices: Any) -> Report:
    """Do what the command line does with the same words, and return the results.

    A component (``plant``, ``controller``, ``solver``, ``task``, ...) is a name, a pair of a name
    and options, or an object. The first two get the plant's defaults; an object is used as it was
    built. ``reference`` and ``data`` are mappings of options, and ``seed``, ``samples``,
    ``duration``, ``repeats`` and ``excite`` are values::

        framework.run(plant="transfer_function", controller=("tpc", {"r": 0.1}), seed=3)

    For a task that reads a log, ``data`` may also be a ``Recording``, a DataFrame, a path or a list
    of these, alone or in a pair with options. A recording is taken as it is::

        framework.run(task="design", data=recording)
        framework.run(task="design", data=(frame, {"inputs": "u", "outputs": "y", "time": "t"}))

    It may also be a frequency response: a ``control.frd`` or a ``MeasuredResponse``.

    ``experiment`` names a preset, which the other arguments then change. ``reference`` may also be
    an array with a row for each sample, or the path of a file.

    A task with a ``link`` keeps its log in a folder under ``outputs``. If it is cut short, the
    error or the ``KeyboardInterrupt`` has the results as ``report``.
    """
    preset, given = choices.pop("experiment", None), as_given(choices)
    if preset is not None:
        from framework._cli.arguments.presets import over_preset

        given = over_preset(preset, given)
    report = assemble(given, from_python=True).run()
    if report.ended_by:
        report.ended_by.report = report  # type: ignore[attr-defined]
        raise report.ended_by
    return report
