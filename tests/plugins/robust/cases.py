"""The processes, each with its test signal, that both self-tuning controllers are held to."""

import pytest

from tests.processes import Process, one_step, steps

LAGS = Process([2], [100, 25, 1], delay=5)
LOG = LAGS.record(steps(900, 40))
COMMON_LOOPS = [
    pytest.param(LAGS, steps(900, 40), id="lags"),
    pytest.param(LAGS, one_step(200, 25), id="one step"),
    pytest.param(Process([2], [20, 1], delay=60), steps(1500, 90), id="dead time"),
    pytest.param(Process([-0.05], [6, 1, 0], delay=4), steps(800, 30), id="integrator"),
    pytest.param(Process([-16, 2], [75, 20, 1], delay=1), steps(900, 40), id="inverse response"),
]
