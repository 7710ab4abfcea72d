"""One trial: log a loop, design from the log alone, and judge the design on the truth."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

import framework
from ddc_plugins.process_loops._choices import with_input_bounds
from ddc_plugins.process_loops._judge import Score, judge
from ddc_plugins.process_loops._plant import ProcessLoop

Verdict: TypeAlias = Literal["no_finding", "doubtful", "unsupported", "no_design"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)


@dataclass(frozen=True, kw_only=True)
class Trial:
    """What the design task said of a log, and what became of its controller."""

    draw: int
    family: str
    test: str
    flaw: str
    residence_samples: int
    rows: int
    """The length of the log."""
    yardstick_ms: float
    """The peak sensitivity of the best PI, which is above 1.6 only where no PI reaches that."""
    verdict: Verdict
    findings: int
    score: Score
    error: str
    """Why there is no design, or why the controller could not be run. Otherwise it is empty."""

    @property
    def good(self) -> bool:
        """Whether the design task supported the design, and it is good on the true process."""
        return self.verdict in ("no_finding", "doubtful") and self.score.good

    def as_row(self) -> dict[str, Any]:
        """Return the cells of a table's row, with 0 and 1 for false and true."""
        cells = dataclasses.asdict(self)
        score, error = cells.pop("score"), cells.pop("error")
        cells |= {"good": self.good, **score, "error": error}
        return {k: int(value) if isinstance(value, bool) else value for k, value in cells.items()}


def design_trial(loop: ProcessLoop, **choices: Any) -> Trial:
    """Design from the loop's log with ``task=design``, and judge the result on the true process.

    Args:
        loop: The drawn loop.
        **choices: The ``controller``, ``solver`` and ``predictor``, as for ``framework.run``. With
            none, the design task uses its default. Unset input bounds become 0 and 100.

    Example:
        >>> trial = design_trial(ProcessLoop(draw=2, test="bumps", flaw="none"), controller="vdft")
        >>> trial.score.stable
        True
    """
    choices, log = with_input_bounds(choices), loop.log()
    verdict: Verdict = "no_design"
    findings, score, error = 0, Score(), ""
    try:
        report = framework.run(task="design", data=log, **choices)
        findings = int(report.metrics["findings"])
        verdict = "doubtful" if findings else "no_finding"
        verdict = verdict if report.metrics["supported"] else "unsupported"
        assert report.controller is not None
        # An unstable controller may overflow, which is a result and not a fault.
        with np.errstate(all="ignore"):
            score = judge(loop, report.controller)
    except Exception as failure:
        # A method that crashes on one log has failed on that log, and the study goes on.
        kind = "" if isinstance(failure, framework.Error) else f"{type(failure).__name__}: "
        error = kind + " ".join(str(failure).split())
    return Trial(
        draw=loop.draw,
        family=loop.drawn_family,
        test=loop.drawn_test,
        flaw=loop.drawn_flaw,
        residence_samples=loop.process.residence_samples,
        rows=len(log),
        yardstick_ms=loop.best_pi.max_sensitivity,
        verdict=verdict,
        findings=findings,
        score=score,
        error=error,
    )
