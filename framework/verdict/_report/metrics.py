"""The metrics of a design."""

import numpy as np

from framework._data.recording import pooled
from framework._experiment.metrics import scores_of
from framework.verdict._report.comparison import rival_metrics
from framework.verdict._report.contents import Contents
from framework.verdict._report.lines import data_metrics, model_metrics
from framework.verdict._report.loop_summary import loop_metrics

# Unlike the RMS error, it does not fall when a slow loop gets a longer preview.
CLOSED_LOOP_ERROR = "preview/iae/"


def metrics_of(contents: Contents) -> dict[str, float]:
    first, fits, past = contents.channels, {}, {}
    for own in contents.fits.validations[:1]:
        fits = {
            "fit": own.fit,
            "fit_one_step": own.by_step[0],
            "fit_without_inputs": own.without_inputs,
        }
        past = {"model/past": own.past}
    if contents.fits.own_model:
        fits["fit_own_model"] = contents.fits.own_model.fit
    means = pooled(contents.split.learned_from).mean(axis=0)
    run = contents.preview.scored(contents.preview.run, only_zones=True)
    scores = scores_of(run)
    return {
        **{
            f"{name}/{channel.name}": float(value)
            for name, values in fits.items()
            for channel, value in zip(first.outputs, values, strict=True)
            if not np.isnan(value)
        },
        "supported": int(contents.verdict.supported),
        "findings": len(contents.verdict.reasons),
        **loop_metrics(contents),
        **model_metrics(contents.judge.models),
        **past,
        **data_metrics(contents.evidence.log),
        **{
            f"operating_point/{channel.name}": float(mean)
            for channel, mean in zip(first.inputs + first.outputs, means, strict=True)
        },
        "fit_ms": 1e3 * contents.design.fitted.seconds,
        **{f"preview/{name}": value for name, value in scores.items() if name != "fit_ms"},
        **{
            CLOSED_LOOP_ERROR + channel.name: np.inf if run.diverged else float(error * run.dt)
            for channel, error in zip(
                run.outputs, np.abs(run.y - run.reference).sum(axis=0), strict=True
            )
        },
        **rival_metrics(contents.rivals.judged),
    }
