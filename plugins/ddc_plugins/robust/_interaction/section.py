"""The section of a report on interaction."""

from collections.abc import Iterator, Sequence

import numpy as np

from ddc_plugins.robust._interaction.coupling import OF_ZERO, Coupling, interval
from ddc_plugins.robust._interaction.gains import growth_rate, integrates
from framework import Report
from framework.arrays import Array
from framework.reporting import aligned, columns_of, listed

# With more paths, the summary has the relative gains of the recommended pairs only.
_MOST_PATHS = 16
# A path with this share of the strongest one's gain is only rounding. So many are named.
_NO_PATH, _MOST_NAMED = 1e-12, 3


def section(coupling: Coupling, remarks: Sequence[str]) -> Report:
    """Return the relative gains, the condition number, the zero and the pairing, then remarks."""
    first, dt = coupling.found.log.recordings[0], coupling.found.log.dt
    arrays = coupling.relative_gains
    rows = [
        {"output": first.outputs[i].name, "input": first.inputs[j].name}
        | {"paired": int((i, j) in coupling.pairs)}
        | {
            f"{where}{end}": value
            for where, stack in arrays.items()
            for end, value in zip(
                ("", "_low", "_high"), (stack[0, i, j], *interval(stack[:, i, j])), strict=True
            )
        }
        for i, j in np.ndindex(coupling.at_rest.shape[1:])
    ]
    metrics = {"crossover": coupling.crossover / dt}
    for where, stack in arrays.items():
        metrics[f"largest_relative_gain_{where}"] = np.abs(stack[0]).max()
        metrics[f"condition_number_{where}"] = coupling.condition_numbers[where][0]
        for i, j in coupling.pairs:
            pair = f"{first.outputs[i].name}/{first.inputs[j].name}"
            metrics[f"relative_gain_{where}/{pair}"] = stack[0, i, j]
    if coupling.zero:
        metrics["rhp_zero"] = abs(coupling.zero.rate) / dt
    place = "" if coupling.found.is_linear else ", at the middle of the range"
    return Report(
        metrics={f"interaction/{name}": float(value) for name, value in metrics.items()},
        summary=[
            f"Interaction{place}: the relative gain array (RGA), with 95 % intervals",
            *_tables(coupling),
            *listed([*_sentences(coupling), *remarks]),
        ],
        tables={"relative_gains": columns_of(rows)},
    )


def with_interval(values: Array, decimals: int = 2) -> str:
    """Return the best model's value, which comes first, and the interval of the others."""
    ends = np.round([values[0], *interval(values)], decimals) + 0.0
    best, low, high = (f"{float(f'{each:.3g}'):g}" for each in ends)
    return f"{best} ({low} to {high})"


def pairs_in_words(coupling: Coupling) -> str:
    first = coupling.found.log.recordings[0]
    return ", ".join(
        f"'{first.outputs[i].name}' with '{first.inputs[j].name}'" for i, j in coupling.pairs
    )


def _tables(coupling: Coupling) -> Iterator[str]:
    first, arrays = coupling.found.log.recordings[0], coupling.relative_gains
    outputs, inputs = first.outputs, first.inputs[: coupling.found.log.moved_inputs]
    rate = coupling.crossover / first.dt
    titles = {"at_rest": "At rest", "at_crossover": f"In magnitude at {rate:.2g} rad/s"}
    if len(outputs) * len(inputs) > _MOST_PATHS:
        rows = [
            [outputs[i].name, inputs[j].name, *(with_interval(x[:, i, j]) for x in arrays.values())]
            for i, j in coupling.pairs
        ]
        yield from aligned([["Output", "Recommended input", *(titles[k] for k in arrays)], *rows])
        return
    for where, stack in arrays.items():
        rows = [[each.name, *map(with_interval, stack[:, i].T)] for i, each in enumerate(outputs)]
        yield titles[where]
        yield from aligned([["", *(each.name for each in inputs)], *rows])


def _sentences(coupling: Coupling) -> Iterator[str]:
    found, (outputs, inputs) = coupling.found, coupling.at_rest.shape[1:]
    sentence = "That frequency is about the crossover that all loops together can reach."
    if not coupling.has_static_gain:
        sentence += " The log shows no clear static gain, so there is no RGA at rest."
    elif integrates(found):
        sentence += (
            ' The plant integrates or is slower than the log, so "at rest" is the slowest motion '
            "that the log shows."
        )
    if outputs * inputs > _MOST_PATHS:
        sentence += " The table relative_gains has the whole array."
    yield sentence
    yield from _about_missing_paths(coupling)
    numbers = " and ".join(
        f"{with_interval(values)} {where.replace('_', ' ')}"
        for where, values in coupling.condition_numbers.items()
    )
    yield f"The condition number is {numbers}, with each signal in its standard deviations."
    yield _about_the_zero(coupling)
    if outputs * inputs <= _MOST_PATHS:
        yield f"Recommended pairing: {pairs_in_words(coupling)}."
    yield from _about_the_pairing(coupling)


def _about_missing_paths(coupling: Coupling) -> Iterator[str]:
    """Models leave out a path that is not significant, which makes the array look certain."""
    first, sizes = coupling.found.log.recordings[0], np.abs(coupling.at_crossover[0])
    missing = np.argwhere(sizes <= _NO_PATH * sizes.max())
    if not len(missing):
        return
    paths = ", or ".join(
        f"of '{first.inputs[j].name}' on '{first.outputs[i].name}'" for i, j in missing
    )
    if len(missing) > _MOST_NAMED:
        paths = f"on {len(missing)} of the paths"
    yield (
        f"The log shows no significant effect {paths}. The best model takes it as zero, so "
        "relative gains of exactly 0 or 1 may hide some coupling."
    )


def _about_the_zero(coupling: Coupling) -> str:
    outputs, inputs = coupling.at_rest.shape[1:]
    subject = "The plant" if outputs == inputs else "The part of the plant that is paired"
    if (zero := coupling.zero) is None:
        return f"{subject} shows no transmission zero in the right half-plane that would matter."
    dt = coupling.found.log.dt
    rates = with_interval(np.abs([zero.rate, *zero.others]) / dt, decimals=15)
    slowest = dt / (OF_ZERO * abs(zero.rate))
    kind = "a pair of transmission zeros" if zero.rate.imag else "a transmission zero"
    unless = "Without the spare inputs, no" if inputs > outputs else "No"
    effect = (
        f"{unless} controller moves all outputs with a time constant much under {slowest:.3g} s."
    )
    if OF_ZERO * abs(zero.rate) > coupling.crossover:
        effect = "That lies above the crossover, so it is not what limits the loops."
    return f"{subject} has {kind} in the right half-plane at {rates} rad/s. {effect}"


def _about_the_pairing(coupling: Coupling) -> Iterator[str]:
    outputs, inputs = coupling.at_rest.shape[1:]
    rows, columns = zip(*coupling.pairs, strict=True)
    paired = np.diagonal(coupling.relative_gains_of(rows, columns), axis1=1, axis2=2)
    if outputs != inputs:
        spare = "inputs are spare" if inputs > outputs else "outputs cannot be held too"
        text = f"The other {spare}. This RGA uses the pseudo-inverse, and depends on the scaling."
        if coupling.has_static_gain:
            own = ", ".join(map(with_interval, paired.T))
            text += f" Without those channels, the pairs' relative gains at rest are {own}."
        yield text
    if growth_rate(coupling.found):
        yield "The plant is unstable, so the signs at rest play no part in the pairing."
    elif coupling.has_static_gain and (reversed_ := np.mean(np.any(paired[1:] < 0, axis=1))) > 0:
        yield (
            f"Even this pairing has a negative relative gain on {100 * reversed_:.0f} % of the "
            "plausible models. Separate loops then fail when another one is opened."
        )
