"""The models of a cascade: each output's own, and the outer part's from the inner measurement."""

import contextlib
import weakref
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import framework
from framework.identification import Estimate, Identification, ScreenedLog, TimeScales, identify
from framework.lti import DelayedModel

# The inner measurement must leave this share of the error that the input leaves in the outer one.
# If it does, the outer part is driven by it, and not beside it.
_EXPLAINED = 0.5
# Each part of a model in series is drawn from so many of its plausible models.
_DRAWS = 100

# Models in series, and those from the input that they came from, for a later fit to the same data.
_ORIGINS: weakref.WeakKeyDictionary[Identification, tuple[Identification, int]] = (
    weakref.WeakKeyDictionary()
)


def output_of(model: DelayedModel, output: int) -> DelayedModel:
    """Return the model of one output, without the states that it does not depend on."""
    seen, moved = model.c[output] != 0, np.count_nonzero(model.b, axis=1) > 0
    for _ in range(len(seen)):
        seen, moved = seen | model.a[seen].any(axis=0), moved | model.a[:, moved].any(axis=1)
    kept = np.flatnonzero(seen & moved)
    if not len(kept):
        return DelayedModel(
            np.zeros((1, 1)), 0 * model.b[:1], np.zeros((1, 1)), model.sources, model.delays
        )
    a, b, c = model.a[np.ix_(kept, kept)], model.b[kept], model.c[[output]][:, kept]
    return DelayedModel(a, b, c, model.sources, model.delays)


def path_to(model: DelayedModel, output: int) -> DelayedModel:
    """Return the model from the first input to one output, with only the poles of that path."""
    return output_of(model.first_inputs(1), output)


def times_of(found: Identification, output: int) -> TimeScales:
    """Return how fast one output responds to the input."""
    longest = max(map(len, found.log.recordings))
    return TimeScales.of(path_to(found.model, output), np.ones(1), longest)


def from_the_input(
    recordings: Sequence[framework.Recording],
    identifier: framework.Identifier,
    known: Sequence[Identification],
) -> Identification:
    """Identify how the input and the disturbances act on both outputs."""
    origins = (_ORIGINS[each][0] if each in _ORIGINS else each for each in known)
    return identify(recordings, identifier, known=list(origins))


def in_series_if_better(
    direct: Identification, inner: int, identifier: framework.Identifier
) -> Identification:
    """Return models whose outer part is fitted to the inner measurement, or else ``direct``.

    A load on the inner part moves the outer output just as the input does. A model from the input
    must take that for noise, and can be far off. The inner sensor has measured it.
    """
    for found, origin in _ORIGINS.items():
        if origin == (direct, inner):
            return found
    error = _simulation_error(direct, 1 - inner)
    if not direct.is_linear or _EXPLAINED * error < direct.sensor_noise[1 - inner]:
        return direct
    parts = [
        framework.Recording(
            np.column_stack([each.y[:, inner], each.u[:, 1:]]),
            each.y[:, 1 - inner],
            each.dt,
            inputs=[each.outputs[inner], *each.inputs[1:]],
            outputs=[each.outputs[1 - inner]],
        )
        for each in direct.log.recordings
    ]
    with contextlib.suppress(framework.Error):
        outer = identify(parts, identifier)
        if outer.is_linear and _simulation_error(outer, 0) < _EXPLAINED * error:
            found = identify(direct.log.recordings, _InSeries(direct, outer, inner))
            _ORIGINS[found] = direct, inner
            return found
    return direct


@dataclass(repr=False)
class _InSeries:
    """An identifier whose one estimate joins the inner output of ``direct`` to ``outer``."""

    direct: Identification
    outer: Identification
    inner: int

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        firsts, seconds = (each.plausible_models(_DRAWS) for each in (self.direct, self.outer))

        def draw(random: np.random.Generator) -> DelayedModel:
            i, j = random.integers(_DRAWS, size=2)
            return in_series(firsts[i], seconds[j], self.inner)

        model = in_series(self.direct.model, self.outer.model, self.inner)
        count = self.direct.candidates[0].estimate.parameters
        return [Estimate(label="two parts in series", model=model, parameters=count, draw=draw)]


def in_series(both: DelayedModel, outer: DelayedModel, inner: int) -> DelayedModel:
    """Return ``both`` with its other output replaced by that of ``outer``, fed with the inner one.

    The later inputs of the two models are the same disturbances.
    """
    from scipy.linalg import block_diag

    first, fed = output_of(both, inner), outer.sources == 0
    # Dead times act on inputs. So a copy of the inner part runs late by the outer part's dead time.
    late, n = outer.delays[fed].min(), len(first.a)
    span = outer.delays[fed].max() - late
    a = block_diag(first.a, first.a, np.zeros((span, span)), outer.a)
    # These rows read the copy's output now, and 1 to span samples ago.
    taps = block_diag(np.zeros((0, n)), first.c, np.eye(span), np.zeros((0, len(outer.a))))
    a[2 * n : 2 * n + span] = taps[:-1]
    a[2 * n + span :] += outer.b[:, fed] @ taps[outer.delays[fed] - late]
    b = block_diag(first.b, first.b, np.zeros((span, 0)), outer.b[:, ~fed])
    c = block_diag(first.c, np.zeros((0, n + span)), outer.c)
    sources = np.concatenate([first.sources, first.sources, outer.sources[~fed]])
    delays = np.concatenate([first.delays, first.delays + late, outer.delays[~fed]])
    return DelayedModel(a, b, c[[inner, 1 - inner]], sources, delays)


def _simulation_error(found: Identification, output: int) -> float:
    measured = np.concatenate([each.y[:, output] for each in found.log.recordings])
    return float(np.std(measured - found.simulation.y[:, output]))
