"""The metrics of a design."""

import numpy as np

from ddc_plugins.identify._report.comparison import rival_metrics
from ddc_plugins.identify._report.contents import Contents
from ddc_plugins.identify._report.lines import data_metrics, model_metrics
from ddc_plugins.identify._report.loop_summary import loop_metrics
from framework.tables import pooled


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
        **contents.preview.metrics(),
        **rival_metrics(contents.rivals.judged),
    }
