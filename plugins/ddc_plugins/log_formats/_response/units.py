"""The unit of a column: as the user or its heading states it, or as its numbers show it."""

from collections.abc import Sequence

import numpy as np

from ddc_plugins.log_formats._response.headings import (
    UNITS,
    Column,
    Quantity,
    usual_frequency_unit,
)
from framework import Error, Message, Setting
from framework.arrays import Array

_CHOICES = {
    Quantity.FREQUENCY: ("Hz", "rad/s"),
    Quantity.MAGNITUDE: ("dB", "abs"),
    Quantity.PHASE: ("deg", "rad"),
}
# No gain reaches the second number of decibels, and none stays between 0 and the first.
_FEWEST_DECIBELS, _MOST_DECIBELS = 0.5, 400
# Values that fall to this share of their largest, and never to zero, would in decibels be a gain
# that comes to rest just above 1. A tenth of them must do so, unless all would lie within the
# second number of decibels, where the gain would hardly change at all.
_NEAR_ZERO, _FLAT = 0.02, 6
# A sweep ends at the Nyquist frequency if it does to within this share.
_AT_NYQUIST = 0.01
# A phase of seven turns in radians comes from a dead time, and so doubles in the last octave. One
# that grows by less than the second number there is in degrees.
_MANY_TURNS, _LEVELS_OFF = 44, 1.3


def stated_units(names: Sequence[str]) -> dict[Quantity, str]:
    """Return the units that the user set, by their quantities."""
    # Only their case tells millihertz from megahertz.
    known = {name.casefold(): name for name in UNITS if name not in ("mHz", "MHz")}
    units: dict[Quantity, str] = {}
    for name in names:
        if (unit := name if name in UNITS else known.get(name.casefold())) is None:
            text = f" has '{name}', which is none of {', '.join(UNITS)}."
            raise Error(Message(Setting("data", "response_units"), text))
        if units.setdefault(UNITS[unit][0], unit) != unit:
            text = f" has two units for the {UNITS[unit][0]}."
            raise Error(Message(Setting("data", "response_units"), text))
    return units


def units_of(
    columns: dict[Quantity, tuple[Column, Array]],
    stated: dict[Quantity, str],
    dt: float | None,
    notes: list[str],
) -> dict[Quantity, str]:
    """Return the unit of each column, or raise one error for all whose unit is in doubt."""
    units, unclear = {}, []
    frequencies = columns[Quantity.FREQUENCY][1]
    for quantity, (column, values) in columns.items():
        own = column.unit if column.quantity is quantity else ""
        if not (unit := stated.get(quantity, own)):
            rows = np.flatnonzero(np.isfinite(values) & (frequencies > 0))
            rows = rows[np.argsort(frequencies[rows], kind="stable")]
            if not len(rows):
                raise Error(f"The column {column.shown} holds no numbers.")
            if quantity is Quantity.FREQUENCY:
                unit = usual_frequency_unit(column) or _of_frequency(values[rows], dt)
            elif quantity is Quantity.MAGNITUDE:
                unit = _of_magnitude(values[rows])
            else:
                unit = _of_phase(values[rows], frequencies[rows])
            notes.append(f"{column.shown} has no unit, and was taken to be in {unit}.")
        units[quantity] = unit
        unclear += [quantity] * (not unit)
    if unclear:
        doubts = (f"{columns[it][0].shown} may be in {' or '.join(_CHOICES[it])}" for it in unclear)
        example = Setting("data", "response_units", [units[it] or _CHOICES[it][0] for it in units])
        raise Error(
            Message(
                f"It is a frequency response, but {', and '.join(doubts)}. Put the unit into the "
                "heading, as in 'frequency [Hz]', or state it as in ",
                example,
                ".",
            )
        )
    return units


def _of_frequency(values: Array, dt: float | None) -> str:
    nyquist = {"Hz": 0.5 / dt, "rad/s": np.pi / dt} if dt else {}
    return next((k for k, each in nyquist.items() if abs(values[-1] / each - 1) < _AT_NYQUIST), "")


def _of_magnitude(values: Array) -> str:
    if values.min() < 0:
        return "dB"
    is_skewed = (
        np.quantile(values, 0.0 if values.max() < _FLAT else 0.1) < _NEAR_ZERO * values.max()
    )
    return "abs" if is_skewed or not _FEWEST_DECIBELS < values.max() < _MOST_DECIBELS else ""


def _of_phase(values: Array, frequencies: Array) -> str:
    """The values are in the order of their frequencies, which rise."""
    sizes, turn = np.abs(values), 2.02 * np.pi
    if sizes.max() <= turn:
        # In degrees, this would be a plant without any lag.
        return "rad"
    # In radians, a phase starts within a turn, and does not move by one from a row to the next.
    if sizes[0] > 2 * turn or np.abs(np.diff(values)).max(initial=0) > 2 * turn:
        return "deg"
    octave_below = np.interp(frequencies[-1] / 2, frequencies, sizes)
    return "deg" if sizes.max() > _MANY_TURNS and sizes[-1] < _LEVELS_OFF * octave_below else ""
