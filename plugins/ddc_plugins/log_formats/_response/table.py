"""Telling a frequency response from a log, and reading its numbers."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.log_formats._response.choice import Choice, chosen
from ddc_plugins.log_formats._response.headings import Column, Quantity, column_of
from ddc_plugins.log_formats._response.units import stated_units, units_of
from framework import Error, Message, Setting
from framework.arrays import Array
from framework.identification import MeasuredResponse
from framework.logs import Cells, Reading, Table
from framework.logs.parsing import find, is_among, numbers_of

_HERTZ = {
    "Hz": 1.0,
    "kHz": 1e3,
    "MHz": 1e6,
    "mHz": 1e-3,
    "rad/s": 1 / (2 * np.pi),
    "rad/min": 1 / (120 * np.pi),
    "rpm": 1 / 60,
}
_VALUES = (Quantity.MAGNITUDE, Quantity.PHASE, Quantity.REAL, Quantity.IMAGINARY)
# The frequency of a grid stays within the first factor. A sweep goes beyond it with the given share
# of its steps in one direction, or beyond the second factor in any order.
_NARROW, _WIDE, _ONE_WAY = 1.05, 2.0, 0.9
# Two measurements of one plant differ by less than this, as the logarithm of their ratio.
_ALIKE = 0.3


def is_a_response(table: Table, reading: Reading) -> bool:
    if reading.response or reading.response_units:
        return True
    columns = _columns(table)
    values = [each.position for each in columns if each.quantity in _VALUES]
    frequencies = [each.position for each in columns if each.quantity is Quantity.FREQUENCY]
    is_timed = table.clock is not None or any(it.quantity is Quantity.TIME for it in columns)
    if is_timed or not (values and frequencies):
        return False
    if named := _named(table, reading):
        # Only a magnitude and a phase as the input and the output are surely a mistake.
        is_mistake = named <= set(values) and len(named) > 1
        if not (is_mistake and Quantity.MAGNITUDE in (each.quantity for each in columns)):
            return False
    return any(_is_a_sweep(table.top()[i]) for i in frequencies)


def response_in(table: Table, reading: Reading, dt: float | None) -> MeasuredResponse:
    """The rows may have any order, and NaN for an empty cell. ``table.notes`` grows."""
    columns, asked = _columns(table), listed(reading.response)
    stated = stated_units(listed(reading.response_units))
    if not (asked or stated) and _named(table, reading):
        inputs, outputs = Setting("data", "inputs"), Setting("data", "outputs")
        text = "It is a frequency response, whose columns are no signals. Leave out "
        raise Error(Message(text, inputs, " and ", outputs, ", or name the channels with them."))
    if not asked and len(columns) == 3 and not any(each.heading.text for each in columns):
        asked = ["c1", "c2", "c3"]
    choice = chosen(columns, asked, table.notes)
    numbers = numbers_of(table, [each.position for each in choice if each], reading)
    hertz, values = _converted(choice, numbers, stated, dt, table.notes)
    _require_one_response(hertz, values)
    return MeasuredResponse(
        hertz=hertz,
        values=values.reshape(-1, 1, 1),
        coherence=_coherence(numbers[3], table.notes) if choice.coherence else None,
        method="read from a table",
    )


def _columns(table: Table) -> list[Column]:
    return [column_of(i, each) for i, each in enumerate(table.headings)]


def listed(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _named(table: Table, reading: Reading) -> set[int]:
    """The columns that the user chose as signals. One that is ambiguous counts as -1."""
    named = set()
    for name in (each for each in reading.signals if is_among(each, table.headings)):
        try:
            named |= set(find(name, table.headings))
        except Error:
            named.add(-1)
    return named


def _is_a_sweep(cells: Cells) -> bool:
    """The decimal mark is not settled yet, and matters little here: the last mark counts as one."""
    numbers = []
    for cell in cells:
        text = re.sub(r"[.,](?=.*[.,])|[\s']", "", str(cell)).replace(",", ".")
        # A unit may follow. Reading the column will then say what is wrong with the cell.
        if found := re.match(r"\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?(?![\d:/-])", text):
            numbers.append(float(found[0]))
    values = np.array([each for each in numbers if 0 < each < np.inf])
    # A set point of a frequency rests at a few values.
    if len(values) < 2 or len(np.unique(values)) < len(values) / 10:
        return False
    steps = np.sign(np.diff(values))
    is_monotonic = abs(steps.sum()) >= _ONE_WAY * np.count_nonzero(steps)
    low, high = np.quantile(values, [0.1, 0.9])
    return bool(high > (_NARROW if is_monotonic else _WIDE) * low)


def _converted(
    choice: Choice,
    numbers: list[Array],
    stated: dict[Quantity, str],
    dt: float | None,
    notes: list[str],
) -> tuple[Array, NDArray[np.complex128]]:
    """Return the frequencies in hertz, and the complex values."""
    frequency, first, second = numbers[:3]
    kinds = {choice.first.quantity, choice.second.quantity, *stated}
    is_polar = not kinds & {Quantity.REAL, Quantity.IMAGINARY}
    if not is_polar and kinds & {Quantity.MAGNITUDE, Quantity.PHASE}:
        raise Error(
            f"{choice.first.shown} and {choice.second.shown} must be a magnitude and a phase, or a "
            "real and an imaginary part. Their headings and units are of both kinds."
        )
    if not kinds & set(_VALUES):
        polar, parts = (
            Setting("data", "response_units", ["Hz", *each])
            for each in (["dB", "deg"], ["re", "im"])
        )
        text = "Its headings do not say what the columns hold. State that as in "
        raise Error(Message(text, polar, " or ", parts, "."))
    columns = {Quantity.FREQUENCY: (choice.frequency, frequency)}
    if is_polar:
        columns |= {
            Quantity.MAGNITUDE: (choice.first, first),
            Quantity.PHASE: (choice.second, second),
        }
    units = units_of(columns, stated, dt, notes)
    hertz = frequency * _HERTZ[units[Quantity.FREQUENCY]]
    # A value that is not finite is left out later.
    with np.errstate(over="ignore", invalid="ignore"):
        if not is_polar:
            return hertz, first + 1j * second
        if units[Quantity.MAGNITUDE] == "abs" and np.any(first < 0):
            decibels = Setting("data", "response_units", "dB")
            text = f"{choice.first.shown} is negative in places. If it is in decibels, set "
            raise Error(Message(text, decibels, "."))
        gain = first if units[Quantity.MAGNITUDE] == "abs" else 10 ** (first / 20)
        phase = second if units[Quantity.PHASE] == "rad" else np.radians(second)
        if re.search(r"(?i)(?<![a-z])lag\b|PhaseLag", choice.second.heading.name):
            phase = _from_a_lag(phase, hertz, notes)
        return hertz, np.where(np.isfinite(first), gain, np.nan) * np.exp(1j * phase)


def _from_a_lag(angles: Array, hertz: Array, notes: list[str]) -> Array:
    """Programs differ in the sign of a "phase lag". The phase of a plant falls in the end."""
    ordered = angles[np.argsort(hertz)]
    unwrapped = np.unwrap(ordered[np.isfinite(ordered)])
    if not len(unwrapped) or unwrapped[-1] <= unwrapped[0]:
        return angles
    notes.append("Its phase lag grows with the frequency, so the phase is its negative.")
    return -angles


def _require_one_response(hertz: Array, values: NDArray[np.complex128]) -> None:
    """Sorting and averaging would make one response of several that share the same columns."""
    kept = np.isfinite(values) & (values != 0) & (hertz > 0)
    hertz, values = hertz[kept], values[kept]
    if len(hertz) < 3:
        return
    order = np.argsort(hertz, kind="stable")
    as_written, as_sorted = (np.abs(np.log(it[1:] / it[:-1])) for it in (values, values[order]))
    is_repeat = np.diff(hertz[order]) == 0
    are_mixed = np.median(as_sorted) > max(_ALIKE, 2 * np.median(as_written))
    if are_mixed or (is_repeat.mean() > 1 / 3 and np.median(as_sorted[is_repeat]) > _ALIKE):
        raise Error(
            "It goes through its frequencies more than once, with different values, so it seems "
            "to hold several responses in the same columns. Save that of the plant alone."
        )


def _coherence(values: Array, notes: list[str]) -> Array | None:
    """A missing value is that of its neighbours, so that its row is not lost."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return None
    values = np.interp(np.arange(len(values)), known, values[known])
    shares = values / 100 if np.median(values) > 1.5 else values
    if shares.min() < 0 or shares.max() > 1.05:
        notes.append("Its coherence is not between 0 and 1, or 0 and 100 %, and was left out.")
        return None
    return np.minimum(shares, 1.0)[:, np.newaxis]
