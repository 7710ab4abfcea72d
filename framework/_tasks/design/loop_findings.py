"""What speaks against the closed loop, and what would help. docs/design.md lists the rules."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framework._components.description import options_of
from framework._components.protocols import Controller
from framework._experiment.run import Run
from framework._tasks.design.preview import Preview
from framework._tasks.log_report.findings import Finding
from framework.arrays import Array
from framework.identification import Identification
from framework.tuning._robustness import Robustness

# The loop must hold these shares of the plausible models for a design, and for one without a doubt.
_PROBABLY_HELD, SURELY_HELD = 0.85, 0.99
# The highest Ms without a doubt on the best model, and on nine in ten plausible ones.
HIGHEST_PEAK, _HIGHEST_USUAL_PEAK = 2.5, 3.5
# The share of the stability that may rest on frequencies which the test hardly excited.
_EXPOSED = 0.9
# From this Ms on, an error that any model may have is enough to make the loop unstable.
_FATAL_PEAK = 6.0
_HIGHEST_OVERSHOOT = 100.0
# Noise in an input, and its steady distance from the log's middle, in its standard deviations.
_NOISY, _FAR = 0.4, 8.0


def share_held(preview: Preview, robustness: Robustness | None) -> float:
    """Return the share of the plausible models with a stable loop: by Nyquist, or by simulation."""
    if robustness:
        return robustness.held
    runs = preview.spread or [preview.run]
    return float(np.mean([not (each.diverged or _swings(each, preview)) for each in runs]))


def about_the_loop(
    controller: Controller, found: Identification, preview: Preview, robustness: Robustness | None
) -> Iterator[Finding]:
    run, held, remedy = preview.run, share_held(preview, robustness), _remedy(controller, found)
    if run.solver_failures:
        yield Finding(
            f"In the simulation {run.solver_failures} of {len(run.u)} solves failed, and an "
            "earlier input sequence went on. Try another solver, or loosen a hard constraint."
        )
    if run.diverged or (robustness and np.isinf(robustness.peak)):
        yield Finding(
            f"The loop is UNSTABLE. Do not deploy it. It fails on the best model of the log, and "
            f"is stable on {100 * held:.0f} % of the plausible ones. {remedy}",
            fatal=True,
        )
        return
    if held < SURELY_HELD:
        yield Finding(
            f"The loop is unstable on {100 * (1 - held):.0f} % of the models that the log leaves "
            f"plausible. A longer test with larger steps would rule some out. {remedy}",
            fatal=held < _PROBABLY_HELD,
        )
    elif robustness and (
        robustness.peak > HIGHEST_PEAK or robustness.usual_peak > _HIGHEST_USUAL_PEAK
    ):
        yield Finding(
            f"The loop is close to instability: Ms is {robustness.peak:.3g}, and up to "
            f"{robustness.usual_peak:.3g} on plausible models, where 1.2 to 2 is usual. {remedy}",
            fatal=robustness.peak > _FATAL_PEAK,
        )
    elif robustness and robustness.exposure > _EXPOSED:
        yield Finding(
            "The loop acts at frequencies which the test hardly excited, so its margins rest on "
            f"the model's form alone. Record larger and sharper steps. {remedy}"
        )
    inputs, spreads = found.log.recordings[0].inputs, found.log.spreads[0]
    for channel, noise, spread in zip(
        inputs, robustness.input_noise if robustness else (), spreads, strict=False
    ):
        if noise > _NOISY * spread:
            yield Finding(
                f"Sensor noise gives '{channel.name}' a standard deviation of {noise:.3g}, which "
                f"would wear the actuator: the whole test had {spread:.3g}. {remedy}"
            )
    if preview.reference.shape in ("none", "step"):
        yield from _about_the_end(preview, spreads, remedy)


def _about_the_end(preview: Preview, spreads: Array, remedy: str) -> Iterator[Finding]:
    run = preview.run
    error = np.abs(run.y - run.reference)
    moved = _moved(run)
    has_set_point = not (preview.damping and preview.reference.shape == "none")
    if _swings(run, preview):
        yield Finding(
            "In the simulation the loop does not settle. If it is only slow, set a longer "
            f"duration=SECONDS, and check the bounds. If it oscillates: {remedy}"
        )
    elif (
        has_set_point and moved.any() and np.all(error[-1, moved] > 0.5 * error.max(axis=0)[moved])
    ):
        yield Finding(
            "In the simulation the outputs stay far from their references. Check the bounds, that "
            "the controller has integral action, and that it looks further ahead than the dead "
            "time."
        )
    elif (response := preview.step_response(run)) and response.overshoot > _HIGHEST_OVERSHOOT:
        yield Finding(
            "In the simulation an output overshoots its set point step by "
            f"{response.overshoot:.0f} %. With several loops, check that each output has an input "
            f"that acts on it soon. {remedy}"
        )
    for channel, u, spread in zip(run.inputs, run.u.T, spreads, strict=False):
        if abs(u[-1] - (channel.nominal or 0.0)) > _FAR * spread:
            yield Finding(
                f"In the simulation '{channel.name}' ends at {u[-1]:.4g}, far beyond what the log "
                "covers. If the plant has little static gain, set controller.offset_free=false."
            )


def _moved(run: Run) -> NDArray[np.bool_]:
    """The outputs whose error is more than rounding."""
    return np.asarray(np.abs(run.y - run.reference).max(axis=0) > 1e-9 * np.abs(run.y).max(axis=0))


def _swings(run: Run, preview: Preview) -> bool:
    if preview.reference.shape not in ("none", "step"):
        return False
    size, tail = np.abs(run.y - run.reference).max(axis=0), run.y[-max(len(run.y) // 6, 1) :]
    return bool(np.any((np.ptp(tail, axis=0) > 0.2 * size)[_moved(run)]))


def _remedy(controller: Controller, found: Identification) -> str:
    options = options_of(controller)
    if "max_sensitivity" in options:
        return (
            "Ask for more robustness with a lower controller.max_sensitivity, leave the "
            "controller's other options unset, or learn from the whole log with task.refit=true."
        )
    samples = found.time_scales.dead_time - 1
    dead_time = (
        f"The plant's apparent dead time is {samples * found.log.dt:.3g} s, or {samples:.0f} "
        "samples, which the options past and future must both exceed. "
    )
    is_long = {"past", "future"} <= options.keys() and samples > 10
    return (
        f"{dead_time * is_long}Make the controller more cautious, or name no controller, to get "
        "one that is tuned for robustness."
    )
