"""The measured frequency response as a check: what it shows, and whether the model agrees."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ddc_plugins.identify._bode import draw_bode
from framework import Finding, Message, Report, Setting
from framework.contracts import Traits
from framework.identification import Identification, MeasuredResponse
from framework.reporting import listed
from framework.verdict import Evidence

_MODELS = 50


@dataclass
class FrequencyResponse:
    """A model that disagrees with the frequency response which the log shows without one."""

    traits: ClassVar = Traits(needs="models")

    def findings(self, evidence: Evidence) -> Iterator[Finding | Report]:
        found = evidence.models
        assert found is not None
        if (measured := found.response) is None:
            return
        misfit = found.misfit
        if misses := bool(misfit and misfit.is_large):
            yield _about_the_misfit(found)
        if evidence.controller is not None and evidence.log.response:
            text = (
                "A frequency response does not show the sensor's noise, which may limit the gain."
            )
            remedy = "Check the input for noise on the plant, or design from a log."
            yield Finding("unknown_noise", text, "note", [remedy])
        # A design shows the response only where it rests on it, or is doubted for it.
        if evidence.controller is None:
            yield _report(found, measured)
        elif misses or found.fits_response:
            report = _report(found, measured)
            draw = functools.partial(draw_bode, found, found.plausible_models(_MODELS))
            report.figures = {"bode": draw}
            yield report


def _about_the_misfit(found: Identification) -> Finding:
    misfit, first = found.misfit, found.log.recordings[0]
    assert misfit is not None
    remedies: list[str] = ["Look at the Bode plot for what it lacks."]
    if not found.fits_response:
        remedies.append(
            Message("If that is a resonance, try ", Setting("identifier", value="modal"), ".")
        )
    return Finding(
        "misses_response",
        f"Near {misfit.hertz:.3g} Hz, the model from '{first.inputs[misfit.input].name}' to "
        f"'{first.outputs[misfit.output].name}' is off the measured frequency response by "
        f"{100 * misfit.share:.0f} % or more.",
        remedies=remedies,
    )


def _report(found: Identification, measured: MeasuredResponse) -> Report:
    assert measured.radius is not None
    (low, high), first = measured.band, found.log.recordings[0]
    usual = float(np.median((measured.radius / (np.abs(measured.values) + 1e-300)).min(axis=2)))
    metrics = {"response/low_hz": low, "response/high_hz": high, "response/radius": usual}
    notes = [
        f"The test shows it from {low:.3g} to {high:.4g} Hz, and the Nyquist frequency is "
        f"{0.5 / first.dt:.4g} Hz. At half of those frequencies it is known to "
        f"{max(100 * usual, 0.01):.2g} %."
    ]
    notes += [f"It comes from {measured.method}."] * (first.response is None)
    if measured.distortion is not None:
        for channel, shares in zip(first.outputs, measured.distortion.T, strict=True):
            share = metrics[f"response/distortion/{channel.name}"] = float(np.median(shares))
            notes.append(
                f"For '{channel.name}', about {10 * round(10 * share):.0f} % of the error's "
                "variance is nonlinear distortion, which repeats in every period. The rest is "
                "noise."
            )
    if (body := found.rigid_body) is not None:
        metrics |= {"model/inertia": body.inertia, "model/viscous_friction": body.viscous}
        metrics["model/dry_friction"] = body.friction
        if body.friction:
            level = f"{abs(body.friction):.3g} {first.inputs[0].unit}".strip()
            notes.append(
                f"The axis has a dry friction of {level}, which was taken off the input. It would "
                "make the axis and its resonances look better damped than they are."
            )
    return Report(
        metrics=metrics,
        summary=["The measured frequency response", *listed(notes)],
        tables={"frequency_response": _table(found, measured)},
    )


def _table(found: Identification, measured: MeasuredResponse) -> dict[str, ArrayLike]:
    assert measured.radius is not None
    first = found.log.recordings[0]
    modelled = found.model.response(np.exp(2j * np.pi * first.dt * measured.hertz)).values
    table: dict[str, ArrayLike] = {"frequency_hz": measured.hertz}
    for i, output in enumerate(first.outputs):
        for j, input_ in enumerate(first.inputs):
            path = f"/{input_.name} to {output.name}" * (modelled[0].size > 1)
            values, model = measured.values[:, i, j], modelled[:, i, j]
            table |= {
                f"gain_db{path}": 20 * np.log10(np.abs(values) + 1e-300),
                f"phase_deg{path}": np.angle(values, deg=True),
                f"real{path}": values.real,
                f"imaginary{path}": values.imag,
                f"radius_95{path}": measured.radius[:, i, j],
                f"model_gain_db{path}": 20 * np.log10(np.abs(model) + 1e-300),
                f"model_phase_deg{path}": np.angle(model, deg=True),
            }
        own = f"/{output.name}" * (len(first.outputs) > 1)
        for name in ("coherence", "distortion"):
            if (shares := getattr(measured, name)) is not None:
                table[name + own] = shares[:, i]
    return table
