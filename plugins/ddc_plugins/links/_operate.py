"""task=operate: run a saved controller on a plant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import framework
from ddc_plugins.links._control import Control
from ddc_plugins.links._limits import ByName, by_name
from ddc_plugins.links._run import OnPlant
from ddc_plugins.links._set_points import SetPoints
from ddc_plugins.links._test_table import PlantTest
from ddc_plugins.links._wiring import wired
from framework import Error, Message, Report, Setting
from framework.deployment import DesignBasis, basis_of
from framework.live import LiveStudy
from framework.options import NonNegative, Positive

_RAMP_SAMPLES = 20


@dataclass(kw_only=True)
class Operate(OnPlant):
    """Run a saved controller on a plant through a link. Without `link.write`, it runs in shadow."""

    controller: str | Path
    """The saved controller, such as the controller.npz of a design."""
    set_point: ByName = None
    """A number, or one by name, as in `task.set_point.level=55`. Unset: that of `link.set_points`,
    or else the output stays where it is. A controller without integral action then keeps the
    operating point of its design."""
    test: str | Path | None = None
    """A table of set points over time, such as the closed-loop test of `task=plan`. Without a
    `duration`, the run ends with it."""
    ramp_time: NonNegative | None = None
    """Whenever the controller takes over, the set point goes from the measurement to its value in
    so many seconds. Unset: 20 samples."""
    dt: Positive | None = None
    """The sample time in seconds, for a controller whose file does not state it."""
    despite_verdict: bool = False
    """Write to the plant although the data did not support the design."""

    def run_live(self, study: LiveStudy) -> Report:
        link, controller = study.link, framework.load(Path(self.controller).expanduser())
        test = PlantTest.read(self.test) if self.test else None
        limits, wiring = self.limits(link, test), wired(controller, link, self.dt)
        basis = basis_of(controller)
        if link.write and basis and not (basis.is_supported or self.despite_verdict):
            insist = Setting("task", "despite_verdict", True)
            raise Error(Message(basis.verdict, " To run it all the same, set ", insist, "."))
        given = by_name(self.set_point, "set_point", wiring.followed)
        ramp = _RAMP_SAMPLES * wiring.dt if self.ramp_time is None else self.ramp_time
        set_points = SetPoints(wiring, link, limits, given, test)
        control = Control(controller, wiring, link, limits, set_points, ramp)
        control.ends_with_test = test is not None and study.duration is None
        control.notes += [f"Of its design: {basis.verdict}"] if basis and basis.verdict else []
        control.notes += _beyond(basis, given, wiring.outputs) if basis else []
        return self.drive(study, control)


def _beyond(basis: DesignBasis, given: Mapping[str, float], outputs: Sequence[str]) -> list[str]:
    ranges = zip(outputs, basis.low[-len(outputs) :], basis.high[-len(outputs) :], strict=True)
    return [
        f"The set point {given[name]:g} is beyond the log of the design, in which '{name}' ran "
        f"from {low:.4g} to {high:.4g}."
        for name, low, high in ranges
        if not low <= given.get(name, low) <= high
    ]
