"""The models of a cascade: each output's own, and the outer part's from the inner measurement."""

import contextlib
import dataclasses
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
# A weak mode that grows or fades by less than e to this power over a log looks like a drift.
_UNSEEN_GROWTH = 2.0

# Models in series, and those from the input that they came from, for a later fit to the same data.
_ORIGINS: weakref.WeakKeyDictionary[Identification, tuple[Identification, int]] = (
    weakref.WeakKeyDictionary()
)


def path_to(model: DelayedModel, output: int) -> DelayedModel:
    """Return the model from the first input to one output, with only the poles of that path."""
    model = model.first_inputs(1)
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


def inner_path(model: DelayedModel, output: int, samples: int) -> DelayedModel:
    """Return ``path_to``, with poles that a log of so many samples cannot tell from 1 made stable.

    A model of both outputs at once shows a trace of the outer part's integrator in the inner one.
    No inner loop could move that pole, and none needs to.
    """
    path, margin = path_to(model, output), _UNSEEN_GROWTH / samples
    if np.abs(path.poles - 1).min() > margin:
        return path
    return dataclasses.replace(path, a=path.a / (1 + margin))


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
    if _EXPLAINED * error < direct.sensor_noise[1 - inner]:
        return direct
    with contextlib.suppress(framework.Error):
        second = identify([_part(e, 1 - inner, inner) for e in direct.log.recordings], identifier)
        if not second.is_linear or _simulation_error(second, 0) > _EXPLAINED * error:
            return direct
        # Such a load can also pass for a nonlinearity, which the inner part alone then lacks.
        first = identify([_part(each, inner) for each in direct.log.recordings], identifier)
        if first.is_linear:
            found = identify(direct.log.recordings, _InSeries(first, second, inner))
            _ORIGINS[found] = direct, inner
            return found
    return direct


def _part(
    recording: framework.Recording, output: int, driver: int | None = None
) -> framework.Recording:
    """The data of one output. The output ``driver`` takes the place of the input."""
    u, inputs = recording.u.copy(), list(recording.inputs)
    if driver is not None:
        u[:, 0], inputs[0] = recording.y[:, driver], recording.outputs[driver]
    outputs = [recording.outputs[output]]
    return framework.Recording(
        u, recording.y[:, output], recording.dt, inputs=inputs, outputs=outputs
    )


@dataclass(repr=False)
class _InSeries:
    """An identifier whose one estimate has the two parts in series."""

    first: Identification
    second: Identification
    inner: int

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        parts = self.first, self.second
        estimate = Estimate(
            label=f"{self.first.label}, in series with {self.second.label}",
            model=in_series(self.first.model, self.second.model, self.inner),
            parameters=sum(each.candidates[0].estimate.parameters for each in parts),
            draw=self._drawn,
        )
        return [estimate]

    def _drawn(self, random: np.random.Generator) -> DelayedModel:
        first, second = (
            each.plausible_plant_models(_DRAWS)[random.integers(_DRAWS)].local(each.middle)
            for each in (self.first, self.second)
        )
        return in_series(first, second, self.inner)


def in_series(first: DelayedModel, outer: DelayedModel, inner: int) -> DelayedModel:
    """Return the model of both outputs, with that of ``first`` at the position ``inner``.

    It is the first input of ``outer``. The later inputs of the two are the same disturbances.
    """
    from scipy.linalg import block_diag

    fed = outer.sources == 0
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
