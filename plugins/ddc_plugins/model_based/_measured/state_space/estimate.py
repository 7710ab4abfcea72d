"""The oscillatory modes of a state-space model of a log, each with its uncertainty."""

from collections.abc import Sequence

import numpy as np

import framework
from ddc_plugins.model_based._measured.result import Curves, Estimate, modes_with_margins
from ddc_plugins.model_based._measured.state_space.fit import (
    HIGHEST_ORDER,
    Fit,
    best_fit,
    standard_errors,
)
from ddc_plugins.model_based._measured.state_space.harmonic import harmonics_in
from ddc_plugins.model_based._measured.state_space.preparation import Prepared, prepared
from ddc_plugins.model_based._measured.state_space.subspace import Subspace, window_for
from ddc_plugins.model_based._modes import Phasors
from framework import Message, Setting
from framework.arrays import Array

# Prediction errors below this share of the signals show no noise, only what a model leaves out.
_NOISE_FREE = 0.02
# The stabilisation diagram goes to twice the model's states, and at least so many beyond them.
_MORE_STATES = 12


def estimated_in_time(
    recordings: Sequence[framework.Recording], order: int | None, top: float
) -> Estimate:
    """``top`` is the highest frequency of interest, in Hz."""
    data = prepared(recordings, top)
    window = window_for(data.stretches)
    subspace = Subspace(data.stretches, window) if window else None
    fit = best_fit(data.stretches, subspace, order) if subspace else None
    if subspace is None or fit is None:
        raise framework.Error(
            "No model could be fitted to the log. Record for longer, or choose fewer signals."
            if not window or order is None
            else f"No model of the order {order} could be fitted. Choose another "
            + Message(Setting("task", "order"), ".")
        )
    model, states = fit.model, len(fit.model.poles)

    def described(parameters: Array) -> tuple[Phasors, Phasors]:
        """Return the poles in the s plane, and the shapes as rows."""
        changed = model.with_parameters(parameters)
        real, imaginary = changed.poles[: 2 * model.pairs].reshape(-1, 2).T
        first, second = (data.to_outputs @ changed.c[:, i : 2 * model.pairs : 2] for i in (0, 1))
        shapes = first - 1j * np.sign(imaginary) * second
        return np.asarray(np.log(real + 1j * np.abs(imaginary)) / data.dt), shapes.T

    steps = 1e-7 * np.maximum(np.abs(model.parameters), 1e-3 * np.abs(model.c).max())
    modes = modes_with_margins(
        described, model.parameters, steps, lambda rows: standard_errors(fit, data.stretches, rows)
    )
    harmonics = [modes[i] for i in harmonics_in(model, data)] if modes else []
    notes = [
        f"The oscillation at {each.frequency:.3g} Hz follows the square of a slower swing. It "
        "is taken for a harmonic, which a nonlinear plant makes, and is not listed as a mode."
        for each in harmonics
    ]
    orders = range(2, min(states + max(states, _MORE_STATES), subspace.highest_order) + 1, 2)
    roots = {each: np.linalg.eigvals(subspace.model(each)[0].a) for each in orders}
    in_time, in_frequency = _curves(data, fit)
    return Estimate(
        kind=data.kind,
        notes=data.notes + notes,
        modes=[each for each in modes if each not in harmonics],
        states=states,
        is_noise_free=bool(np.linalg.norm(fit.errors.std(axis=0)) < _NOISE_FREE)
        or (not order and states == HIGHEST_ORDER),
        poles_by_order={
            n: np.asarray(np.log(z[z.imag > 0]) / data.dt, complex) for n, z in roots.items()
        },
        in_frequency=in_frequency,
        in_time=in_time,
    )


def _curves(data: Prepared, fit: Fit) -> tuple[Curves, Curves]:
    from scipy.signal import welch

    y = data.stretches[0].y @ data.to_outputs.T
    errors = fit.errors[: len(y)] @ data.to_outputs.T
    window, length = (
        ("boxcar", len(y)) if data.kind == "a ringdown" else ("hann", max(len(y) // 4, 16))
    )
    hertz, powers = welch(np.stack([y, errors]), 1 / data.dt, window, length, axis=1)
    return (
        Curves(np.asarray(data.dt * np.arange(len(y))), y, errors, "less its mean"),
        Curves(hertz[1:], powers[0, 1:], powers[1, 1:], "power spectral density"),
    )
