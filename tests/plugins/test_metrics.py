import math

import numpy as np
import pytest

from ddc_plugins.metrics import Accuracy, Effort, Health, Timing
from framework import Channel, Run


def measure(divergence=None, samples=12):
    run = Run(
        u=np.full((samples, 1), 7.0),
        y=np.array([[5.0]] * 10 + [[2.0], [0.0]])[:samples],
        reference=np.ones((samples, 1)),
        dt=1.0,
        inputs=(Channel("valve", nominal=4.0),),
        outputs=(Channel("level"),),
        events={},
        divergence=divergence,
        step_seconds=np.array([0.002] * 11 + [0.102])[:samples],
        fit_seconds=0.5,
        solver_failures=3,
    )
    return {
        k: v for cls in (Accuracy, Effort, Health, Timing) for k, v in cls().measure(run).items()
    }


def test_scores_of_a_run_worked_by_hand():
    assert measure() == pytest.approx(
        {
            "rms/level": math.sqrt((10 * 16 + 2) / 12),
            "tail_rms/level": 1.0,
            "effort/valve": 3.0,
            "diverged": 0,
            "solver_failures": 3,
            "step_ms/median": 2.0,
            "step_ms/p99": 91.0,
            "fit_ms": 500.0,
        }
    )


@pytest.mark.parametrize("samples", [0, 1, 12])
def test_a_diverged_run_scores_worst_however_early_it_ended(samples):
    scores = measure("it broke", samples)
    assert scores["diverged"] == 1
    assert scores["rms/level"] == scores["tail_rms/level"] == scores["effort/valve"] == math.inf
