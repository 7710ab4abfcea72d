"""An estimate as a system of python-control."""

from typing import Any

import numpy as np

from framework._data.recording import Recording
from framework._errors import Error
from framework._messages import Message, Setting
from framework.identification._fitting.estimate import Estimate


def as_python_control(estimate: Estimate, recording: Recording, pade: int | None) -> Any:
    import control

    # There, a dot separates the name of a system from that of its signal.
    names = {
        side: [each.name.replace(".", "_") for each in getattr(recording, side)]
        for side in ("inputs", "outputs")
    }
    if pade is None:
        model = estimate.model.linearise()
        return control.ss(model.a, model.b, model.c, model.d, recording.dt, **names)
    if estimate.paths is None:
        raise Error(
            f"The best model is {estimate.label}, which has no continuous form. Leave out pade, or "
            "identify with " + Message(Setting("identifier", value="process"), ".")
        )
    numerators = [[np.zeros(1) for _ in recording.inputs] for _ in recording.outputs]
    denominators = [[np.ones(1) for _ in recording.inputs] for _ in recording.outputs]
    for path in estimate.paths():
        above, below = control.pade(path.dead_time, pade)
        numerators[path.output][path.input] = np.polymul(path.numerator, above)
        denominators[path.output][path.input] = np.polymul(path.denominator, below)
    return control.tf(numerators, denominators, **names)
