"""A frequency response as a sampled loop sees it: in order, up to the Nyquist frequency."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from framework import Error, Message, Setting
from framework.identification import MeasuredResponse
from framework.reporting import counted, in_seconds_too

_DT = Setting("data", "dt", placeholder="SECONDS")
FEWEST_FREQUENCIES = 5
# Frequencies in a file are rounded, so they may pass a limit by this factor.
_ROUNDED = 1 + 1e-4


def sampled_response(source: Any, dt: float | None) -> tuple[MeasuredResponse, float, list[str]]:
    """Return the response as a loop sees it, the loop's sample time, and notes on both."""
    response, own_dt = source, None
    if not isinstance(source, MeasuredResponse):
        hertz, values = source.omega / (2 * np.pi), np.moveaxis(source.frdata, -1, 0)
        response = MeasuredResponse(hertz=hertz, values=values, method="given as an frd")
        own_dt = None if source.dt is True else source.dt
    if dt and own_dt and not math.isclose(dt, own_dt, rel_tol=1e-6):
        raise Error(f"The sample time of the frd is {own_dt:g} s, against dt={dt:g}.")
    response, notes = _in_order(response)
    if not (dt := dt or own_dt):
        least = 4 * response.band[1] / _ROUNDED
        rates = np.array([1, 2, 4, 5, 10]) * 10.0 ** math.floor(math.log10(least))
        dt = 1 / float(rates[rates >= least][0])
        guess = f"No sample time was given, so it is taken as {in_seconds_too(dt)}. "
        notes.append(Message(guess, "Set ", _DT, " to that of your controller."))
    if not (kept := response.hertz <= 0.5 / dt * _ROUNDED).all():
        beyond = f"above the Nyquist frequency of {0.5 / dt:.4g} Hz"
        if kept.sum() < FEWEST_FREQUENCIES:
            raise Error(Message(f"Nearly all of the response lies {beyond}. Check ", _DT, "."))
        notes.append(f"Left out, as they lie {beyond}: {counted(int((~kept).sum()), 'point')}.")
        response = _with_rows(response, lambda each: each[kept])
    if own_dt == 0:
        cycles = response.hertz.reshape(-1, 1, 1) * dt
        hold = np.sinc(cycles) * np.exp(-1j * np.pi * cycles)
        response = replace(response, values=response.values * hold)
        notes.append(
            "The frd is continuous, so the lag of a zero-order hold was added. If it was measured "
            "through the hold, give the frd its dt."
        )
    return response, float(dt), notes


def _in_order(given: MeasuredResponse) -> tuple[MeasuredResponse, list[str]]:
    """Return it with finite values at rising frequencies above zero. Repeated ones are averaged."""
    hertz, values = np.asarray(given.hertz, np.float64), np.asarray(given.values, np.complex128)
    values = values.reshape(-1, 1, 1) if values.ndim == 1 else values
    if values.ndim != 3 or hertz.shape != values.shape[:1]:
        raise Error(
            f"The values of a response are shaped (frequencies, outputs, inputs), but they have "
            f"{values.shape}, and its frequencies {hertz.shape}."
        )
    kept = (hertz > 0) & np.isfinite(hertz) & np.isfinite(values).all(axis=(1, 2))
    distinct, groups, counts = np.unique(hertz[kept], return_inverse=True, return_counts=True)
    if len(distinct) < FEWEST_FREQUENCIES or not values[kept].any():
        raise Error(
            f"A response needs values other than zero at {FEWEST_FREQUENCIES} or more frequencies "
            f"above zero. This one has {len(distinct) * values[kept].any()}."
        )

    def averaged(rows: Any) -> Any:
        ordered = np.asarray(rows)[kept][np.argsort(groups, kind="stable")]
        return (np.add.reduceat(ordered, np.cumsum(counts) - counts).T / counts).T

    lost = counted(int((~kept).sum()), "point")
    notes = [f"Left out, for want of a value or a frequency above zero: {lost}."] * (not kept.all())
    notes += ["The values at a repeated frequency were averaged."] * bool(counts.max() > 1)
    return replace(_with_rows(replace(given, values=values), averaged), hertz=distinct), notes


def _with_rows(response: MeasuredResponse, change: Any) -> MeasuredResponse:
    arrays = {k: v for k, v in vars(response).items() if k != "method" and v is not None}
    return replace(response, **{name: change(each) for name, each in arrays.items()})
