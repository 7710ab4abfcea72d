"""What task=plan prints and writes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ddc_plugins.links._plan.figure import draw_test, time_unit
from ddc_plugins.links._plan.forecast import WORST_LOAD_ERROR, Outcome
from ddc_plugins.links._plan.options import PlanOptions, option
from ddc_plugins.links._plan.proposal import WANTED_ERROR, Proposal
from ddc_plugins.links._test_table import PlantTest
from framework import Finding, LogStudy, Message, Report, Setting
from framework.reporting import aligned, columns_of, counted, in_seconds_too, label_of, listed

# Nobody follows a longer table by hand, or moves sooner after each other than so many seconds.
_MOST_ROWS, _QUICKEST = 45, 2.0
# With these model errors, a design is often poor, and seldom of any use.
_DOUBTFUL_ERROR, _HOPELESS_ERROR = 0.2, 0.6
# A test is doubted if under the first share of its designs is good, and is rejected if under the
# second is safe.
_MOSTLY, _SELDOM = 0.75, 0.5
# A design would allow this much noise in an input if the test had used all of its room.
_NOISE_SHARE = 0.1
_SHARES = ("good", "supported", "stable", "stopped")
_FIGURES = {"ms": "Ms", "load_error": "load error / perfect", "model_error": "model error"}
_VERDICTS = {
    "note": "This test should give a good design.",
    "doubt": "This test may not give a good design.",
    "fatal": "No test within these limits is likely to give a good design.",
}


def report_of(
    options: PlanOptions,
    proposal: Proposal,
    outcomes: Sequence[Outcome],
    study: LogStudy,
    has_log: bool,
) -> Report:
    known, table = proposal.known, proposal.table()
    findings = list(_findings(proposal, outcomes, study))
    severities = [each.severity for each in findings]
    verdict = _VERDICTS[max(["note", *severities], key=list(_VERDICTS).index)]
    summary = [f"Earlier log: {study.source}", *study.data_lines(), ""] if has_log else []
    summary += ["The plan rests on this", *listed(_assumptions(options, proposal)), ""]
    summary += [*_test_lines(proposal, table), ""]
    summary += [*_forecast_lines(outcomes, study), ""] if outcomes else []
    summary += [verdict, *listed(each.message for each in findings), ""]
    summary += [
        "To play it all the same:" if "fatal" in severities else "To play it on the plant:",
        "  python -m framework task=record task.test=RUN_FOLDER/test.csv link=...",
    ]
    metrics = {
        "test/dt": known.dt,
        "test/duration": float(table.times[-1]),
        "test/samples": len(proposal.commands),
        "test/model_error": proposal.model_error,
        **{
            f"test/size/{x.name}": size
            for x, size in zip(proposal.moved, _sizes(proposal), strict=True)
        },
    }
    tables = {"test": table.as_columns()}
    if outcomes:
        columns = columns_of([each._asdict() for each in outcomes])
        metrics |= {f"forecast/{name}": float(np.mean(columns[name])) for name in _SHARES}
        metrics |= {f"forecast/{name}": float(np.median(columns[name])) for name in _FIGURES}
        numbers = {k: np.array(each, dtype=float) for k, each in columns.items() if k != "refusal"}
        tables["forecast"] = {**columns, **numbers}
    return Report(
        metrics=metrics,
        summary=summary,
        tables=tables,
        figures={"test": lambda: draw_test(proposal)},
        verdict=verdict,
        findings=findings,
    )


def _sizes(proposal: Proposal) -> list[float]:
    return [float(each) for each in np.abs(proposal.commands).max(axis=0)]


def _assumptions(options: PlanOptions, proposal: Proposal) -> Iterator[str]:
    known, limits, inputs = proposal.known, proposal.limits, len(proposal.known.inputs)
    yield from known.notes
    if options.noise is None:
        sizes = zip(proposal.disturbances.noise, known.outputs, strict=True)
        told = ", ".join(f"{size:.2g} in '{each.name}'" for size, each in sizes)
        guessed = Message(
            "The noise is taken to be ", told, ". Give ", option("noise"), " if known."
        )
        yield guessed if known.noise is None else f"The noise in the log is {told}."
    if not np.isfinite([limits.down[inputs:], limits.up[inputs:]]).any():
        yield Message(
            "The outputs may move without limit, as there is no ", option("y_change"), "."
        )
    if proposal.is_closed_loop and options.kp is None:
        gains = option("kp"), " and ", option("ti")
        yield Message("The present controller is taken to be a tight PI. Give its ", *gains, ".")
    channels = zip(known.inputs + known.outputs, limits.start, strict=True)
    if starts := [f"'{each.name}' at {x:.6g}" for each, x in channels if not math.isnan(x)]:
        yield f"The plant starts at rest, with {', '.join(starts)}."
    if np.any(np.isnan(limits.start) & np.isfinite([limits.low, limits.high]).any(axis=0)):
        yield Message(
            "The inputs start far enough from their limits. If not, give ", option("u_start"), "."
        )


def _test_lines(proposal: Proposal, table: PlantTest) -> list[str]:
    known, duration = proposal.known, float(table.times[-1])
    symbol, unit = time_unit(duration)
    place = " of the set point, in closed loop" if proposal.is_closed_loop else ""
    limiting = (known.inputs + known.outputs)[proposal.sizer.usage(proposal.commands).argmax()]
    spelled = "{:+g}" if table.is_relative else "{:g}"

    def cell(value: float) -> str:
        return spelled.format(value) if value else "0"

    multiple = duration / known.pace.response
    rows = [
        ["length", f"{duration / unit:.3g} {symbol}, or {multiple:.0f} response times"],
        ["sample time", in_seconds_too(known.dt)],
        *([name, f"{cell(x.min())} to {cell(x.max())}"] for name, x in table.values.items()),
        ["size limited by", limiting.name],
    ]
    lines = [f"The test: {proposal.kind}{place}", *aligned(rows, header=False), ""]
    if len(table.times) > _MOST_ROWS or np.diff(table.times).min() < _QUICKEST:
        return [*lines, f"Its {len(table.times)} rows are in test.csv."]
    what = "set point" if proposal.is_closed_loop else "input"
    meaning = f"each {what}'s change from its start" if table.is_relative else f"each {what}"
    cells = [
        [_clock(time), *map(cell, row)]
        for time, *row in zip(table.times, *table.values.values(), strict=True)
    ]
    cells[-1][1:] = ["end"] * len(table.values)
    heading = f"By hand: start the log with the plant at rest. The table gives {meaning}."
    return [*lines, heading, *aligned([["h:min:s", *table.values], *cells])]


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def _forecast_lines(outcomes: Sequence[Outcome], study: LogStudy) -> list[str]:
    good, supported, stable, stopped = (sum(getattr(x, k) for x in outcomes) for k in _SHARES)
    rows = [["", "median", "worst"]]
    for name, label in _FIGURES.items():
        values = np.array([getattr(each, name) for each in outcomes])
        spelled = "{:.1%}" if name == "model_error" else "{:.2f}"
        cells = (
            spelled.format(x) if np.isfinite(x) else "-" for x in (np.median(values), values.max())
        )
        rows.append([label, *(each.replace("%", " %") for each in cells)])
    method = label_of("controller", study.controller)
    return [
        f"Forecast for {method}, from {counted(len(outcomes), 'simulated log')}, each judged on "
        "its true plant",
        *listed(
            [
                f"Good designs: {good}. They are supported and robust, with at most "
                f"{WORST_LOAD_ERROR:g} times the load error that a perfect model gives.",
                f"Supported: {supported}. Stable: {stable}. Tests stopped at a limit: {stopped}.",
            ]
        ),
        *aligned(rows),
    ]


def _findings(
    proposal: Proposal, outcomes: Sequence[Outcome], study: LogStudy
) -> Iterator[Finding]:
    """The simulated designs decide if there are any, and otherwise the model error does."""
    known, limits, error = proposal.known, proposal.limits, proposal.model_error
    remedies = list(_remedies(proposal, study))
    if outcomes:
        good = sum(each.good for each in outcomes)
        safe = sum(each.supported and each.robust for each in outcomes)
        if good < _MOSTLY * len(outcomes):
            text = f"Of {counted(len(outcomes), 'simulated log')}, {good} gave a good design."
            text += f" {safe - good} more gave one that is safe, but slow." * (safe > good)
            if refusals := [each.refusal for each in outcomes if each.refusal]:
                text += f' {len(refusals)} gave none. The first ended with: "{refusals[0]}"'
            is_hopeless = safe < _SELDOM * len(outcomes) or error > _HOPELESS_ERROR
            yield Finding("poor_forecast", text, "fatal" if is_hopeless else "doubt", remedies)
    elif error > _DOUBTFUL_ERROR:
        size = f"{100 * error:.0f} %" if error < 1 else "more than its own size"
        text = f"The response is so small beside the noise that the model may be off by {size}."
        yield Finding("weak_test", text, "fatal" if error > _HOPELESS_ERROR else "doubt", remedies)
    for each in proposal.crowded:
        text = f"More noise or drift than expected would take '{each.name}' to its limit."
        yield Finding("noise_near_limit", text, remedies=["Allow it more room."])
    inputs = len(known.inputs)
    covered = np.ptp(proposal.commands, axis=0)
    if limits.covers_range and np.any(covered < 0.97 * (limits.down + limits.up)[:inputs]):
        text = "The test covers only a part of the range, or an output might pass its limit."
        again = "Record it, and plan the whole range from that log, which leaves less doubt."
        yield Finding("range_not_covered", text, remedies=[again])


def _remedies(proposal: Proposal, study: LogStudy) -> Iterator[str]:
    known, error = proposal.known, proposal.model_error
    if study.duration is not None:
        yield Message("Raise ", Setting("duration"), ", or leave it out.")
    inputs, limits = len(known.inputs), proposal.limits
    spread = proposal.expected.paths(proposal.commands).sum(axis=2)[:, :inputs].std(axis=0)
    room = np.maximum(limits.down, limits.up)[:inputs]
    if getattr(study.controller, "max_input_noise", 0) is None and np.any(spread < room / 2):
        allowed = [float(f"{_NOISE_SHARE * each:.2g}") for each in room]
        yield Message(
            "After so small a test, a design allows little noise in the input, which slows it. If "
            "the actuator bears more, plan and design with ",
            Setting("controller", "max_input_noise", allowed if inputs > 1 else allowed[0]),
            ".",
        )
    binding = int(proposal.sizer.usage(proposal.commands).argmax())
    name = (known.inputs + known.outputs)[binding].name
    if error > WANTED_ERROR:
        more = f"about {error / WANTED_ERROR:.2g} times as far" if error < math.inf else "further"
        yield f"Let '{name}' move {more}, or cut the noise and the drift as much."
    else:
        yield Message(f"Let '{name}' move further, or try another ", Setting("controller"), ".")
    if binding >= len(known.inputs) and known.paths_vary_alone:
        yield Message(
            "Or record this test first, and plan a second from its log with ",
            Setting("data", "path", placeholder="FILE"),
            ": less doubt allows larger moves.",
        )
    if len(known.inputs) == len(known.outputs) > 1 and not proposal.is_closed_loop:
        closed = Setting("task", "closed_loop", True)
        yield Message("With ", closed, ", the present controller finds a weak direction itself.")
