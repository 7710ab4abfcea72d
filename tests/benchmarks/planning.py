"""How often a test that was planned from wrong guesses gives a good design on the true process.

Each guess is twice or half the true value. The draws from 5000 on played no part in the
development. A test that an output's limit stops counts as what a design makes of its short log.
"""

import dataclasses
import warnings

import numpy as np

import framework
from ddc_plugins.process_loops import ProcessLoop
from tests.planned import result_of

FIRST = 5000


def main():
    print("| Process | Draws | Good | Stopped | Median length, residence times | Longest |")
    print("|---" * 6 + "|")
    results = {}
    for loop in _loops(210):
        results.setdefault(loop.drawn_family, []).append(_quietly(result_of, loop))
    for family, each in results.items():
        _print_row(family, each)
    _print_row("all", [x for each in results.values() for x in each])


def others():
    print("| Case | Draws | Good | Stopped | Median length, residence times | Longest |")
    print("|---" * 6 + "|")
    cases = {
        "half the room for the outputs": (_loops(56), {"room": 10}),
        "nonlinear, over a range": (_loops(18, "nonlinear"), {}),
        "resonant, with a multisine": (_loops(10, "resonant"), {"signal": "multisine"}),
        "in closed loop": (_loops(13), {"closed_loop": True}),
    }
    for name, (loops, options) in cases.items():
        _print_row(name, [_quietly(result_of, each, **options) for each in loops])
    loops = [each for each in _loops(28) if each.drawn_family != "unstable"]
    poor = [dataclasses.replace(x, family=x.drawn_family, test="one_step", noise=2) for x in loops]
    results = [_quietly(result_of, x, data=y.log()) for x, y in zip(loops, poor, strict=True)]
    _print_row("from one noisy step", results)


def forecasts():
    """Less room for the outputs makes some tests poor, so that there is something to foresee."""
    rooms = np.repeat([20, 6, 3], 14)
    results = [
        _quietly(result_of, loop, room=room, logs=4)
        for loop, room in zip(_loops(len(rooms)), rooms, strict=True)
    ]
    planned = [each for each in results if each.plan]
    shares = np.array([each.plan.metrics["forecast/good"] for each in planned])
    good = np.array([each.good for each in planned])
    print(
        "| Forecast | Plans | Mean forecast, % | Good on the true process, % |\n" + "|---" * 4 + "|"
    )
    for name, rows in {"75 % or more": shares >= 0.75, "less": shares < 0.75}.items():
        means = (f"{100 * each[rows].mean():.0f}" for each in (shares, good))
        print(f"| {name} | {rows.sum()} | {' | '.join(means)} |")
    print(f"\n{len(results) - len(planned)} more were refused, as noise would pass the limit.")


def _loops(count, family="auto"):
    return [ProcessLoop(draw=FIRST + i, family=family, flaw="none") for i in range(count)]


def _quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*arguments, **options)


def _print_row(name, results):
    good, stopped = (sum(getattr(each, x) for each in results) for x in ("good", "stopped"))
    lengths = [each.length for each in results if isinstance(each.plan, framework.Report)]
    cells = name, len(results), good, stopped, round(np.median(lengths)), round(max(lengths))
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
