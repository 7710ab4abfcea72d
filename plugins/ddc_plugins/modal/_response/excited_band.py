"""Which frequencies a test has power at, and models without resonances where it has none."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ddc_plugins.modal._form import Complex
from framework.arrays import Array
from framework.identification import Estimate, ScreenedLog, input_energy
from framework.lti import DelayedModel, nyquist_contour

# A frequency is not excited if it lies by this factor above the measured band, and the inputs have
# less than this share of the power there that they have in the band's top octave.
_ABOVE, _WEAK = 1.2, 0.01
# So many taps make up within the band for the poles that are taken out. There the response is kept
# to this share, as closely as that above the band is kept within the gain at its edge.
_TAPS, _CLOSELY = 8, 0.01
# In closed loop, a model's gain above the band may rise to the inverse of the controller's.
_RISES = 10.0
# A pole with more than this damping ratio makes no peak, wherever it lies.
_DAMPED = 0.1


def within_the_band(estimate: Estimate, log: ScreenedLog) -> Estimate:
    """Return the estimate without the poles that ring or grow above the excited band.

    The data do not show such poles. A model of high order has them to describe the noise.
    """
    if estimate.paths or estimate.plant_model or not (top := _highest_excited(log)):
        return estimate
    assert log.response is not None
    draw, band = estimate.draw, (2 * np.pi * log.dt * log.response.band[1], top)
    return dataclasses.replace(
        estimate,
        model=_without_poles_above(*band, estimate.model),
        draw=draw and functools.partial(_drawn_within, *band, draw),
    )


def _drawn_within(
    shown: float,
    top: float,
    draw: Callable[[np.random.Generator], DelayedModel],
    random: np.random.Generator,
) -> DelayedModel:
    """Unlike a closure, it can be pickled with a controller that holds the estimate."""
    return _without_poles_above(shown, top, draw(random))


def _highest_excited(log: ScreenedLog) -> float | None:
    """Return an angle above which the test has next to no power, if there is one."""
    if log.response is None:
        return None
    shown = 2 * np.pi * log.dt * log.response.band[1]
    if _ABOVE * shown > 0.9 * np.pi:
        return None
    edges = np.append(shown * np.array([0.5, 1.0]), np.geomspace(_ABOVE * shown, np.pi, 9))
    inside, _, *above = input_energy(log.recordings, edges)
    # The power of steps only fades, as one over the frequency squared. They excite a sharp mode.
    faded = np.array(above) * (edges[2:-1, np.newaxis] / shown) ** 2
    if np.any(faded.min(axis=0) > _WEAK * inside):
        return None
    is_excited = np.any(np.array(above) > _WEAK * inside, axis=1)
    top = float(edges[3 + np.flatnonzero(is_excited).max(initial=-1)])
    return top if top < np.pi else None


def _without_poles_above(shown: float, top: float, model: DelayedModel) -> DelayedModel:
    """Keep the other poles, and the response up to ``shown``. Above ``top`` it is kept small."""
    from scipy.linalg import block_diag, schur

    def is_kept(real: float, imaginary: float) -> bool:
        rate = np.log(complex(real, imaginary) or 1e-300)
        return bool(abs(rate.imag) <= top or -rate.real > _DAMPED * abs(rate))

    contour = nyquist_contour(100 / shown, poles=model.poles, density=20)
    inside = np.append(
        contour[np.angle(contour) < shown], np.exp(1j * np.linspace(shown / 2, shown, 12))
    )
    z = np.append(inside, np.exp(1j * np.linspace(top, np.pi, 40)))
    wanted = _undelayed(model.a, model.b, model.c, z)
    sizes = np.linalg.norm(wanted, axis=2) + 1e-100
    edge, above = np.median(sizes[len(inside) - 12 : len(inside)], axis=0), slice(len(inside), None)
    if all(is_kept(p.real, p.imag) for p in model.poles) and np.all(sizes[above] < _RISES * edge):
        return model
    a, basis, kept = schur(model.a, sort=is_kept)
    line = np.eye(_TAPS * model.outputs, k=model.outputs)
    a, c = (
        block_diag(a[:kept, :kept], line),
        np.hstack([model.c @ basis[:, :kept], np.eye(model.outputs, len(line))]),
    )
    wanted[above], sizes[above] = 0.0, edge / _CLOSELY
    rows, target = (
        (each / sizes[..., np.newaxis]).reshape(sizes.size, -1)
        for each in (_undelayed(a, np.eye(len(a)), c, z), wanted)
    )
    scale = np.linalg.norm(rows, axis=0) + 1e-100
    b = np.linalg.lstsq(_real(rows / scale), _real(target), rcond=1e-10)[0] / scale[:, np.newaxis]
    return dataclasses.replace(model, a=a, b=b, c=c)


def _undelayed(a: Array, b: Array, c: Array, z: Complex) -> Complex:
    """Return the response to each column of b."""
    columns = np.arange(b.shape[1])
    return DelayedModel(a, b, c, columns, 0 * columns).response(z).values


def _real(values: Complex) -> Array:
    return np.vstack([values.real, values.imag])
