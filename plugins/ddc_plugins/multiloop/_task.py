"""task=multiloop_trials: how often a design from a log holds on the true plant."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import framework
from ddc_plugins.multiloop._judge import Score, judge
from ddc_plugins.multiloop._random import InteractingLoops
from ddc_plugins.multiloop._yardstick import best_pi
from framework.contracts import Bumpless, Linearisable, supports
from framework.options import Component
from framework.reporting import aligned, columns_of, label_of, listed, progress

_WORST_ERROR_RATIO = 1.5
# The yardstick's bound for a controller that has no such target.
_USUAL_PEAK = 1.6
# The yardstick tries every pairing.
_MOST_LOOPS = 4
_HEADINGS = {
    "draws": "draws",
    "supported": "supported",
    "robust": "robust",
    "good": "good",
    "supported_unstable": "supported but unstable",
    "max_sensitivity": "Ms",
    "load_error": "load error",
}


@dataclass(kw_only=True)
class MultiloopTrials(Component):
    """Design from the log of a new plant with several loops for each seed, and test on it."""

    def check(self, experiment: framework.Experiment) -> None:
        """Refuse another plant, and a controller whose law cannot be read."""
        plant, controller = experiment.plant, experiment.controller
        if not isinstance(plant, InteractingLoops) or len(plant.inputs) > _MOST_LOOPS:
            raise framework.Error(
                f"task=multiloop_trials needs plant=interacting_loops, with at most {_MOST_LOOPS} "
                "loops. experiment=multiloop chooses both."
            )
        if not (supports(controller, Linearisable) and supports(controller, Bumpless)):
            raise framework.Error(
                "task=multiloop_trials needs a controller with the methods linearise and start."
            )

    def run(self, experiment: framework.Experiment) -> framework.Report:
        """Try the draws `seed`, `seed` + 1, ..., as many as there are `repeats`."""
        plant = experiment.plant
        assert isinstance(plant, InteractingLoops)
        draws = range(experiment.seed, experiment.seed + experiment.repeats)
        trials = [
            _trial(dataclasses.replace(plant, draw=draw), experiment.controller)
            for draw in progress(draws, "Trials", "plants")
        ]
        tallies = {
            f"{loops}x{loops}": _tally([each for each in trials if each["loops"] == loops])
            for loops in sorted({each["loops"] for each in trials})
        }
        total = tallies["all"] = _tally(trials)
        table = [["plants", *_HEADINGS.values()]]
        table += [
            [name, *(f"{row[key]:.3g}" for key in _HEADINGS)] for name, row in tallies.items()
        ]
        notes = [
            f"A good design is supported and robust, and has at most {_WORST_ERROR_RATIO:g} times "
            "the load error of the best multi-loop PI.",
            "The true Ms, and the load error over that of the best PI, are medians.",
            *(f"Draw {each['draw']}: {each['error']}" for each in trials if each["error"]),
        ]
        name = label_of("controller", experiment.controller)
        heading = f"task=design with {name} on the plants {draws[0]} to {draws[-1]}"
        return framework.Report(
            # A sweep minimises the first metric, unless it is told another.
            metrics={"not_good": total["draws"] - total["good"], **total},
            summary=[heading, *aligned(table), *listed(notes)],
            tables={"trials": columns_of(trials)},
        )


def _trial(plant: InteractingLoops, controller: framework.Controller) -> dict[str, Any]:
    scales, score, supported, findings, error = plant.scales, Score(), False, math.nan, ""
    lags = plant.lags._replace(gain=plant.lags.gain * scales.u / scales.y[:, np.newaxis])
    best = best_pi(lags, target := getattr(controller, "max_sensitivity", _USUAL_PEAK))
    try:
        design = "design", {"slider": False, "rivals": False}
        report = framework.run(task=design, data=plant.log(plant.draw), controller=controller)
        supported, findings = bool(report.metrics["supported"]), report.metrics["findings"]
        score = judge(plant, report.controller, target)
    except framework.Error as refusal:
        error = " ".join(str(refusal).split())
    ratio = score.load_error / best.load_error
    return {
        "draw": plant.draw,
        "loops": len(plant.inputs),
        "supported": int(supported),
        "findings": findings,
        "stable": int(score.stable),
        "robust": int(score.robust),
        "good": int(supported and score.robust and ratio <= _WORST_ERROR_RATIO),
        "max_sensitivity": score.max_sensitivity,
        "load_error": ratio,
        "yardstick_ms": best.max_sensitivity,
        "error": error,
    }


def _tally(trials: list[dict[str, Any]]) -> dict[str, float]:
    columns = columns_of(trials)
    return {
        "draws": len(trials),
        **{name: sum(columns[name]) for name in ("supported", "robust", "good")},
        "supported_unstable": sum(each["supported"] > each["stable"] for each in trials),
        **{name: float(np.median(columns[name])) for name in ("max_sensitivity", "load_error")},
    }
