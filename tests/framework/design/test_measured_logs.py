"""Public logs, which the project does not hold. docs/design.md says where they are from."""

import numpy as np
import pytest

from tests.design import design
from tests.support import ROOT

FOLDER = ROOT.parent / "shared" / "logs"
# The inputs, the outputs, and the mean fit of an ARX model of order 10 with the better timing.
LOGS = [
    ("dryer.dat", "c1", "c2", 86.0),
    ("CD_player_arm.dat", "c1,c2", "c3,c4", 71.45),
    ("glassfurnace.mat", "c2,c3,c4", "c5,c6,c7,c8,c9,c10", 68.4),
    ("dataBenchmark.csv", "uEst", "yEst", 75.4),
    ("dataBenchmark.csv", "uVal", "yVal", 61.4),
    ("tclab_mimo_data.txt", "c2,c3", "c4,c5", 82.4),
]


@pytest.mark.slow
@pytest.mark.skipif(not FOLDER.exists(), reason="the measured logs are not here")
@pytest.mark.parametrize(("name", "inputs", "outputs", "baseline"), LOGS)
def test_the_default_fit_is_near_the_baseline(name, inputs, outputs, baseline, command):
    done = design(
        command, FOLDER / name, columns=f"data.inputs=[{inputs}] data.outputs=[{outputs}]"
    )
    fits = [value for key, value in done.metrics.items() if key.startswith("fit/")]
    assert len(fits) == len(outputs.split(","))
    assert np.mean(fits) >= baseline - 2
