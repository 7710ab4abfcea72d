"""Planning a test for a process loop from wrong guesses, playing it, and judging the design."""

import dataclasses
from typing import NamedTuple

import numpy as np

import framework
from ddc_plugins.process_loops import ProcessLoop, judge
from ddc_plugins.process_loops._curved import TESTED, CurvedProcess
from ddc_plugins.process_loops._log import cautious_pi

BOUNDS = {"u_min": 0, "u_max": 100}


class Result(NamedTuple):
    good: bool
    stopped: bool
    length: float
    """In the true residence times."""
    plan: framework.Report | None = None
    score: object = None
    log: framework.Recording | None = None


def right_guesses(loop):
    """What an engineer would read off the true step responses, by the times of 28 and 63 %."""
    process, dt = loop.process, loop.dt
    samples = process.residence_samples * (3 if process.unstable_poles else 12)
    steps = framework.lti.DelayedModel.of(loop.linearise()).step_response(samples)
    poles = np.log(np.linalg.eigvals(process.a).astype(complex) + 1e-300) / dt
    dead_time, gain = process.dead_times[0] * dt, process.gain.item(0)
    guesses = {"noise": loop.noise_level}
    if process.unstable_poles:
        times = {
            "time_constant": 1 / poles.real.max(),
            "dead_time": dead_time - 1 / poles.real.min(),
        }
        return guesses | times | {"gain": gain, "unstable": True}
    if process.integrators:
        slope = (steps[-1] - steps[-2]).item() / dt
        dead_time = (samples - 1) * dt - steps[-1].item() / slope
        return guesses | {"gain": slope, "dead_time": dead_time, "integrator": True}
    if loop.drawn_family == "resonant":
        mode, lag = poles[poles.imag.argmax()], -1 / poles[np.abs(poles.imag).argmin()].real
        guesses |= {"resonance": abs(mode) / (2 * np.pi), "damping": -mode.real / abs(mode)}
        return guesses | {"gain": gain, "time_constant": lag, "dead_time": dead_time}
    shares = np.maximum.accumulate(steps / steps[-1], axis=0)
    early, late = (
        dt * np.apply_along_axis(lambda x, at=at: np.interp(at, x, np.arange(samples)), 0, shares)
        for at in (0.283, 0.632)
    )
    lag, gains = 1.5 * (late - early), steps[-1]
    if isinstance(process, CurvedProcess):
        gains = np.diff(process.steady(np.array(TESTED))) / np.ptp(TESTED)
    return guesses | {"gain": gains, "time_constant": lag, "dead_time": np.maximum(late - lag, 0)}


def wrong_guesses(loop, factor=2.0):
    """Each number is that factor too high or too low, at random."""
    random = np.random.default_rng([loop.draw, 1234])
    return {
        name: value
        if isinstance(value, bool)
        else (value * factor ** random.choice([-1, 1], np.shape(value))).tolist()
        for name, value in right_guesses(loop).items()
    }


def planned(loop, room=20, logs=0, data=None, tells_pi=True, **options):
    """The inputs may move by 10 %, and the outputs by the effect of ``room`` percent."""
    options = ({} if data else wrong_guesses(loop)) | options
    if isinstance(loop.process, CurvedProcess):
        options |= {"u_range": list(TESTED)}
    else:
        options |= {"u_change": 10, "y_change": (room * np.abs(loop.process.gain)).tolist()}
    if tells_pi and (loop.process.unstable_poles or options.get("closed_loop")):
        pi = cautious_pi(loop.process, loop.best_pi)
        options |= {"kp": pi.kp.tolist(), "ti": (loop.dt * pi.kp / pi.ki).tolist()}
    return framework.run(task=("plan", options | {"logs": logs}), controller=BOUNDS, data=data)


def played(plant, columns, seed=0, dt=None, feedback=None):
    """Return the log of a table on a plant, up to any limit, and whether one stopped it."""
    dt = dt or plant.dt
    inputs, outputs = ([each.name for each in side] for side in (plant.inputs, plant.outputs))
    times, y = np.asarray(columns["time [s]"]), plant.reset(seed)
    u_start, y_start = np.array([each.nominal or 0.0 for each in plant.inputs]), y
    room = [columns.get(f"y_change/{name}", [np.inf])[0] for name in outputs]
    names, start = (outputs, y_start) if feedback else (inputs, u_start)
    values = np.transpose(
        [
            columns[x] if x in columns else at + columns[f"change/{x}"]
            for x, at in zip(names, start, strict=True)
        ]
    )
    rows, stopped = [], False
    if feedback:
        feedback.reset()
    for k in range(round(times[-1] / dt)):
        value = values[np.searchsorted(times, (k + 0.5) * dt) - 1]
        u = np.clip(feedback.step(y, value), 0, 100) if feedback else value
        rows.append((u, y, value))
        if stopped := bool(np.any(np.abs(y - y_start) > room)):
            break
        y = plant.step(u)
    u, y, r = map(np.array, zip(*rows, strict=True))
    log = framework.Recording(u, y, dt, r if feedback else None, inputs=inputs, outputs=outputs)
    return log, stopped


def designed(log, **controller):
    options = {"slider": False, "rivals": False}
    return framework.run(task=("design", options), data=log, controller=controller)


def result_of(loop, designs=True, **options):
    """A plan that is refused, and a log that gives no design, are not good."""
    try:
        plan = planned(loop, **options)
    except framework.Error as error:
        return Result(False, False, 0.0, score=error)
    # The same process is sampled as the plan says, to within the rounding of this count.
    residence, process = loop.process.residence_samples * loop.dt, loop.process
    given = ProcessLoop(
        draw=loop.draw, family=loop.drawn_family, flaw="none", residence_samples=1000
    )
    samples = max(round(residence / plan.metrics["test/dt"]), 10)
    if isinstance(process, CurvedProcess):
        samples = max(round(samples * 1000 / given.process.residence_samples), 10)
    loop = dataclasses.replace(loop, residence_samples=samples)
    is_closed = "change/y1" in plan.tables["test"]
    feedback = cautious_pi(loop.process, loop.best_pi) if is_closed else None
    dt = residence / loop.process.residence_samples
    log, stopped = played(loop, plan.tables["test"], loop.draw, dt, feedback)
    length = plan.metrics["test/duration"] / residence
    if not designs:
        return Result(False, stopped, length, plan, log=log)
    try:
        design = designed(log, **BOUNDS)
    except framework.Error as error:
        return Result(False, stopped, length, plan, error, log)
    with np.errstate(all="ignore"):
        score = judge(loop, design.controller)
    return Result(
        bool(design.metrics["supported"]) and score.good, stopped, length, plan, score, log
    )
