"""The parts of a report that describe the log, its model and the verdict."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np

from framework import LogStudy, Report
from framework.identification import FirstOrder, Identification, Path
from framework.logs import Log
from framework.reporting import STANDARD_ERRORS, Section, aligned, listed
from framework.verdict import Evidence, Verdict


def joined(sections: Iterable[Sequence[str]]) -> list[str]:
    """Return the sections with an empty line between them."""
    return [line for section in sections if section for line in ["", *section]][1:]


def verdict_lines(verdict: Verdict) -> list[str]:
    return [f"Verdict: {verdict}", *listed(each.message for each in verdict.reasons)]


def verdict_section(verdict: Verdict) -> Section:
    """Return the verdict as the first section of a page."""
    tone: Literal["bad", "doubtful", "good"] = (
        "bad" if not verdict.supported else "doubtful" if verdict.reasons else "good"
    )
    limit = "No check found a fault. The checks use models of the log, not the plant."
    return Section(str(verdict), verdict_lines(verdict)[1:] or [limit], tone=tone)


def data_section(log: Log, lines: Sequence[str]) -> Section:
    if log.response:
        return Section("The data", lines)
    return Section("The data, with the model laid over them", lines, ["simulation"])


def shown_sections(reports: Iterable[Report]) -> list[Section]:
    """Return what checks show as sections of a page."""
    return [
        Section("".join(each.summary[:1]), each.summary[1:], list(each.figures)) for each in reports
    ]


def gathered(reports: Iterable[Report], part: str) -> dict[str, Any]:
    """Return the metrics, the tables or the figures of them all."""
    return {name: value for each in reports for name, value in getattr(each, part).items()}


def percent(fit: float) -> str:
    return "-" if np.isnan(fit) else f"{fit:.1f} %" if fit > -1e4 else f"{fit:.2g} %"


def reading_lines(study: LogStudy, evidence: Evidence, first: Sequence[str] = ()) -> list[str]:
    """Return the size of the log, these first notes, and then how the log was read."""
    size, *read = study.data_lines()
    names = ", ".join(f"'{each.name}'" for each in evidence.disturbances)
    measured = [f"Measured disturbances, which the controller does not move: {names}."] * bool(
        names
    )
    shifted = ["The log was shifted by one sample, as you asked."] * (study.data.shift is True)
    return [size, *listed([*first, *measured]), *read, *listed(shifted)]


def data_metrics(log: Log) -> dict[str, float]:
    if log.response:
        return {"data/frequencies": len(log.response.hertz), "data/dt": log.recordings[0].dt}
    return {
        "data/samples": sum(map(len, log.recordings)),
        "data/stretches": len(log.recordings),
        "data/dt": log.recordings[0].dt,
        "data/shifted": int(log.shifted),
    }


def model_metrics(found: Identification) -> dict[str, float]:
    outputs = found.log.recordings[0].outputs
    metrics = {
        f"model/fit/{each.name}": float(fit)
        for each, fit in zip(outputs, found.simulation.fit, strict=True)
        if not found.log.recordings[0].response
    }
    if nearest := found.first_order():
        metrics |= {
            f"model/{name}": value
            for name, value in nearest._asdict().items()
            if math.isfinite(value)
        }
    return metrics


def model_lines(found: Identification) -> list[str]:
    """The best model in a few lines."""
    outputs = found.log.recordings[0].outputs
    fits = ", ".join(
        f"'{each.name}' to {percent(fit)}"
        for each, fit in zip(outputs, found.simulation.fit, strict=True)
    )
    lines = [f"Model of the whole log: {found.label}", *listed([f"Its simulation fits {fits}."])]
    if found.log.recordings[0].response:
        lines = [f"Model of the frequency response: {found.label}"]
    if nearest := found.first_order():
        where = "" if found.is_linear else " at the middle of the range"
        lines += listed([f"Nearest first-order model{where}: {_in_words(nearest)}"])
    return lines


def parameter_sections(found: Identification) -> Iterator[list[str]]:
    paths = found.candidates[0].estimate.paths
    if paths is None:
        poles = found.model.poles[np.abs(found.model.poles) > 0.05]
        rates = np.log(poles[poles.imag >= 0]) / found.log.dt
        table = [["natural frequency, rad/s", "damping ratio"]]
        table += [
            [f"{abs(each):.4g}", f"{-each.real / (abs(each) or 1):.3g}"]
            for each in sorted(rates, key=lambda each: -each.real)[:8]
        ]
        yield ["The poles that decay most slowly", *aligned(table)]
        return
    yield ["Each parameter is given with its 95 % confidence interval."]
    for path in paths():
        yield _path_lines(found, path)


def _path_lines(found: Identification, path: Path) -> list[str]:
    first = found.log.recordings[0]
    is_delayed = path.dead_time > 1e-3 * found.log.dt
    table = [
        [
            each.name,
            f"{0 if each.name == 'dead time' and not is_delayed else each.value:.4g}",
            f"+- {float(f'{STANDARD_ERRORS * each.error:.2g}'):g}",
            each.unit,
        ]
        for each in path.parameters
    ]
    delay = f" exp(-{path.dead_time:.4g} s)" if is_delayed else ""
    return [
        f"From '{first.inputs[path.input].name}' to '{first.outputs[path.output].name}': "
        f"{path.structure}",
        f"  G(s) = {_polynomial(path.numerator)}{delay} / {_polynomial(path.denominator)}",
        *(aligned(table, header=False) if table else []),
    ]


def _polynomial(coefficients: Sequence[float]) -> str:
    powers = ["", " s", *(f" s^{each}" for each in range(2, len(coefficients)))]
    terms = [
        f"{value:.4g}{power}"
        for value, power in zip(coefficients[::-1], powers, strict=False)
        if value
    ][::-1]
    text = " + ".join(terms or ["0"]).replace("+ -", "- ")
    return f"({text})" if len(terms) > 1 or " s" in text else text


def _in_words(model: FirstOrder) -> str:
    if math.isinf(model.gain):
        return (
            f"an integrator with slope {model.slope:.4g} per s, dead time {model.dead_time:.4g} s"
        )
    return (
        f"gain {model.gain:.4g}, time constant {model.time_constant:.4g} s, "
        f"dead time {model.dead_time:.4g} s"
    )
