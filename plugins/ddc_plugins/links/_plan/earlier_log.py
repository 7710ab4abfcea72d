"""From an earlier log to the plants that it leaves plausible."""

import math

import numpy as np

from ddc_plugins.links._plan.guesses import channels_named
from ddc_plugins.links._plan.knowledge import INTEGRATOR_TIMES, Knowledge, Pace, Resonance, slower
from ddc_plugins.links._plan.options import PlanOptions, option
from framework import Error, LogStudy, Message, Setting
from framework.identification import Identification, identify
from framework.lti import modes

_GUESSES = ("gain", "time_constant", "dead_time", "integrator", "unstable", "resonance")
_MODELS = 40
# An input must lower the deviance by this much, or the model may be one of the noise.
_LEAST_EVIDENCE = 10.0
# The plausible models leave out that the plant may have changed, and that the test is another.
_LEAST_FACTOR = 1.2
# Above this damping ratio, a pair of poles hardly overshoots.
_RINGS = 0.4
# The outputs start where the mean of so many last readings is.
_LAST = 5


def from_log(options: PlanOptions, study: LogStudy) -> Knowledge:
    if guessed := [name for name in _GUESSES if getattr(options, name)]:
        raise Error(
            Message(
                "A log takes the place of guesses. Leave out ",
                option(guessed[0]),
                ", or else the data options. Without a log, ",
                option("inputs"),
                " and ",
                option("outputs"),
                " name the channels.",
            )
        )
    found = identify(study.recordings, study.identifier or "auto")
    last, moved = study.recordings[-1], found.log.moved_inputs
    if found.evidence.min() < _LEAST_EVIDENCE:
        raise Error(
            Message(
                f"'{last.outputs[found.evidence.argmin()].name}' shows no clear response to the "
                "inputs in this log. Plan without the log, from guesses such as ",
                option("gain", "GAIN"),
                option("time_constant", "SECONDS"),
            )
        )
    points = [found.middle] if found.is_linear else found.plant_model.points()
    plausible = [
        each.local(points[i % len(points)]).first_inputs(moved)
        for i, each in enumerate(found.plausible_plant_models(_MODELS))
    ]
    # Over the length of the log, such a pole changes the output by less than a factor of e.
    growth = np.log(np.abs(found.model.poles).max() + 1e-300) * found.log.samples
    pace = _pace_of(found, integrates=abs(growth) <= 1)
    samples = _samples_in_one(options, pace, last.dt)
    models = [slower(each, samples) for each in plausible]
    spread, notes = _spread(found), [f"The best model of the log is {found.label}."]
    if last.dt > 3 * pace.sample_time():
        notes.append(f"The log is sampled slowly. A test at {pace.sample_time():g} s shows more.")
    errors = np.vstack([each.y for each in found.log.recordings]) - found.simulation.y
    # The median is blind to the spikes that the identification left out.
    unexplained = 1.4826 * np.median(np.abs(errors), axis=0)
    drift = np.sqrt(np.maximum(unexplained**2 - found.sensor_noise**2, 0))
    return Knowledge(
        dt=float(f"{samples * last.dt:.12g}"),
        inputs=channels_named(options, "inputs", list(last.inputs[:moved])),
        outputs=channels_named(options, "outputs", list(last.outputs)),
        pace=pace,
        model=slower(found.model.first_inputs(moved), samples),
        extremes=models,
        paths_vary_alone=False,
        draw=lambda random: models[random.integers(len(models))],
        factor=max(spread, _LEAST_FACTOR),
        integrates=abs(growth) <= 1,
        is_unstable=growth > 1,
        noise=found.sensor_noise,
        # The open-loop simulation of a plant that does not settle drifts off by itself.
        drift=drift if growth < -1 else None,
        u_start=last.u[-1, :moved],
        y_start=last.y[-_LAST:].mean(axis=0),
        notes=[
            *notes,
            f"Its plausible models differ from that by up to {100 * (spread - 1):.1f} %.",
        ],
    )


def _pace_of(found: Identification, integrates: bool) -> Pace:
    dt, times, resonance = found.log.dt, found.time_scales, None
    rates = modes(found.model.poles).light(_RINGS)
    # Modes near the Nyquist frequency are how a polynomial model fits noise.
    rates = rates[(np.abs(rates) < math.pi / 2) & (rates.real < 0)]
    if len(rates):
        hertz = np.abs(rates) / (2 * math.pi * dt)
        resonance = Resonance(hertz.min(), hertz.max(), np.min(-rates.real / np.abs(rates)))
    response = INTEGRATOR_TIMES * times.dead_time if integrates else times.response_time
    return Pace(dt * max(response, 4.0), dt * float(times.onset.min()), resonance)


def _samples_in_one(options: PlanOptions, pace: Pace, logged: float) -> int:
    """Return how many samples of the log make one of the test."""
    if options.dt is None:
        return max(int(pace.sample_time() / logged + 1e-6), 1)
    if not math.isclose(options.dt / logged, round(options.dt / logged), rel_tol=1e-3):
        raise Error(
            Message(
                Setting("task", "dt", options.dt),
                f" must be a multiple of the log's sample time, which is {logged:g} s.",
            )
        )
    return round(options.dt / logged)


def _spread(found: Identification) -> float:
    """Return the factor by which the size of the step response is in doubt."""
    samples, (u_scale, y_scale) = int(3 * found.time_scales.response_time) + 2, found.log.spreads
    best, *others = (
        np.linalg.norm(each.scaled(u_scale, 1 / y_scale).step_response(samples))
        for each in (found.model, *found.plausible_models(_MODELS))
    )
    return float(np.exp(np.abs(np.log(np.array(others) / best)).max()))
