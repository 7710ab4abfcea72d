"""How far the inputs and the outputs may move in a test."""

from dataclasses import dataclass

import numpy as np

from ddc_plugins.links._plan.knowledge import Knowledge
from ddc_plugins.links._plan.options import PlanOptions, option
from framework import Controller, Error, Message
from framework.arrays import Array, as_bounds, per_channel


@dataclass(frozen=True, eq=False, kw_only=True)
class Limits:
    """The arrays hold the inputs and then the outputs. What has no limit is infinite."""

    down: Array
    up: Array
    """How far each may move from its start."""
    start: Array
    """NaN where it is not known."""
    low: Array
    high: Array
    """The absolute limits."""
    of_the_table: dict[str, dict[str, float]]
    covers_range: bool


def limits_of(options: PlanOptions, known: Knowledge, controller: Controller) -> Limits:
    inputs, outputs = len(known.inputs), len(known.outputs)
    names = [each.name for each in known.inputs + known.outputs]
    if len(set(names)) < len(names):
        raise Error(f"Every channel needs a name of its own, but the names are {names}.")

    def given(name: str, count: int, otherwise: Array | float | None) -> Array:
        value = otherwise if getattr(options, name) is None else getattr(options, name)
        return per_channel(np.nan if value is None else value, name, count)

    u_min, u_max = (
        getattr(controller, name, None) if getattr(options, name) is None else vars(options)[name]
        for name in ("u_min", "u_max")
    )
    u_min, u_max = as_bounds(u_min, u_max, "u", inputs)
    y_min, y_max = as_bounds(options.y_min, options.y_max, "y", outputs)
    u_start, y_start = (
        given("u_start", inputs, known.u_start),
        given("y_start", outputs, known.y_start),
    )
    y_change = given("y_change", outputs, np.inf)
    if options.u_range is not None:
        lowest, highest = _range_of(options, u_min, u_max)
        u_start = np.where(np.isnan(u_start), (lowest + highest) / 2, u_start)
        if np.any((u_start < lowest) | (u_start > highest)):
            raise Error(Message(option("u_start"), " must lie within ", option("u_range"), "."))
        down, up = u_start - lowest, highest - u_start
    elif options.u_change is not None:
        # Wherever an input starts, it cannot move both ways by more than half of its span.
        most = np.where(np.isnan(u_start), (u_max - u_min) / 2, np.inf)
        down = up = np.minimum(given("u_change", inputs, None), most)
    else:
        raise Error(
            Message(
                "Say how far the input may move, with ",
                option("u_change", "SIZE"),
                ", or which range to cover, with ",
                option("u_range", "[LOW,HIGH]"),
            )
        )
    if np.isnan(y_start).any() and np.isfinite([y_min, y_max]).any():
        needed = option("y_start", "VALUE")
        raise Error(Message("With limits on an output's value, say where it starts: ", needed))

    start, low, high = np.append(u_start, y_start), np.append(u_min, y_min), np.append(u_max, y_max)
    for i in np.flatnonzero((start < low) | (start > high)):
        raise Error(
            Message(
                f"'{names[i]}' starts at {start[i]:g}, outside its limits {low[i]:g} to "
                f"{high[i]:g}. Correct them, or ",
                option("u_start" if i < inputs else "y_start"),
                ".",
            )
        )
    columns = {"u_min": u_min, "u_max": u_max, "y_min": y_min, "y_max": y_max, "y_change": y_change}
    return Limits(
        down=np.fmin(np.append(down, y_change), start - low),
        up=np.fmin(np.append(up, y_change), high - start),
        start=start,
        low=low,
        high=high,
        of_the_table={
            limit: {
                name: float(value)
                for name, value in zip(names[inputs * (limit[0] == "y") :], values, strict=False)
                if np.isfinite(value)
            }
            for limit, values in columns.items()
        },
        covers_range=options.u_range is not None,
    )


def _range_of(options: PlanOptions, u_min: Array, u_max: Array) -> tuple[Array, Array]:
    given = options.u_range or []
    pairs = given if given and isinstance(given[0], list) else [given] * len(u_min)
    if len(pairs) != len(u_min) or any(np.shape(each) != (2,) for each in pairs):
        raise Error(Message(option("u_range"), " must be [LOW,HIGH], or one such for each input."))
    lowest, highest = np.array(pairs, dtype=float).T
    if not np.all((u_min <= lowest) & (lowest < highest) & (highest <= u_max)):
        raise Error(Message(option("u_range"), " must rise, and lie within the input's limits."))
    return lowest, highest
