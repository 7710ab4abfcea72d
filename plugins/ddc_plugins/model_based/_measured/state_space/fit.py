"""The most likely model for Gaussian noise, of the order that Schwarz's criterion prefers."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.model_based._measured.state_space.model import ModalModel, Predictor, Stretch
from ddc_plugins.model_based._measured.state_space.subspace import Subspace
from framework.arrays import Array
from framework.reporting import progress

HIGHEST_ORDER = 20
_ITERATIONS = 40
# A step that raises the log-likelihood by less than this ends the search.
_CONVERGED = 0.05
# Errors below this, for signals of unit size, are rounding.
_ROUNDING = 1e-7
# A predictor may grow this much over a stretch, as that of a growing ringdown must.
_MOST_GROWTH = 1e6
_CORRELATED_SAMPLES = 20


class Fit(NamedTuple):
    model: ModalModel
    errors: Array

    @property
    def deviance(self) -> float:
        return _deviance(self.errors)

    @property
    def criterion(self) -> float:
        return self.deviance + self.model.free_parameters * math.log(len(self.errors))


def best_fit(stretches: Sequence[Stretch], subspace: Subspace, order: int | None) -> Fit | None:
    """Unless ``order`` is given, it goes up and down from the best first guess while that pays."""
    fits: dict[int, Fit | None] = {}
    highest = min(subspace.highest_order, HIGHEST_ORDER if order is None else order)

    def criterion(order: int) -> float:
        if order not in fits:
            first = subspace.model(order)[0]
            in_sensors = dataclasses.replace(first, k=first.k[:, :0])
            best = min(fits.values(), key=_criterion, default=None)
            # Once one kind of noise is far behind, it is not tried again.
            starts = (
                [first, in_sensors]
                if best is None
                else [first if best.model.k.size else in_sensors]
            )
            fits[order] = min((_refined(each, stretches) for each in starts), key=_criterion)
        return _criterion(fits[order])

    def orders(order: int) -> Iterator[int]:
        while True:
            yield order
            nearby = [each for each in range(order - 2, order + 3) if 1 <= each <= highest]
            if (best := min(nearby, key=criterion)) == order:
                return
            order = best

    if order is None:
        guesses = {each: Fit(*subspace.model(each)).criterion for each in range(1, highest + 1)}
        *_, highest = progress(orders(min(guesses, key=guesses.__getitem__)), "Fitting", "orders")
    return fits[highest] if criterion(highest) < math.inf else None


def standard_errors(fit: Fit, stretches: Sequence[Stretch], gradients: Array) -> Array:
    """Return that of each quantity whose gradient by the parameters is a row of ``gradients``.

    Errors that are not white, or of uneven size, widen it by the estimate of Newey and West.
    """
    parts = list(_linearised(fit, stretches))
    information, _ = _normal_equations(parts, len(fit.model.parameters))
    size = np.sqrt(np.diag(information)) + 1e-300
    inverse = np.linalg.pinv(information / np.outer(size, size), rcond=1e-12, hermitian=True)
    weights = inverse @ (gradients / size).T / size[:, np.newaxis]
    plain = np.einsum("qp,pq->q", gradients, weights)
    pulls = np.vstack([np.einsum("toq,to->tq", j @ weights[places], e) for places, j, e in parts])
    sums = np.cumsum(np.pad(pulls, ((_CORRELATED_SAMPLES, _CORRELATED_SAMPLES), (0, 0))), axis=0)
    runs = sums[_CORRELATED_SAMPLES:] - sums[:-_CORRELATED_SAMPLES]
    return np.asarray(np.sqrt(np.maximum(plain, np.sum(runs**2, axis=0) / _CORRELATED_SAMPLES)))


def _criterion(fit: Fit | None) -> float:
    return math.inf if fit is None else fit.criterion


def _covariance(errors: Array) -> Array:
    return errors.T @ errors / len(errors) + _ROUNDING**2 * np.eye(errors.shape[1])


def _deviance(errors: Array) -> float:
    return len(errors) * float(np.linalg.slogdet(_covariance(errors))[1])


def _evaluated(model: ModalModel, stretches: Sequence[Stretch]) -> Fit | None:
    """None if its predictor is of no use."""
    try:
        predictor = Predictor(model)
    except np.linalg.LinAlgError:
        return None
    longest = max(len(each.y) for each in stretches)
    # With an unstable predictor, a fit could explain noise by its initial state.
    if predictor.radius > (1 + 1 / longest if model.k.size else _MOST_GROWTH ** (1 / longest)):
        return None
    return Fit(model, np.vstack([predictor.run(*each)[1] for each in enumerate(stretches)]))


def _refined(model: ModalModel, stretches: Sequence[Stretch]) -> Fit | None:
    """The method of Levenberg and Marquardt."""
    fit, damping = _evaluated(model, stretches) or _with_stable_predictor(model, stretches), 1e-4
    for _ in range(_ITERATIONS if fit else 0):
        assert fit is not None
        parameters = fit.model.parameters
        information, gradient = _normal_equations(
            list(_linearised(fit, stretches)), len(parameters)
        )
        scale = np.diag(np.diag(information) + 1e-12 * information.max() + 1e-300)
        while damping < 1e6:
            step = np.linalg.solve(information + damping * scale, gradient)
            tried = _evaluated(fit.model.with_parameters(parameters + step), stretches)
            if tried and tried.deviance < fit.deviance:
                break
            damping *= 8
        else:
            return fit
        gain, fit, damping = (fit.deviance - tried.deviance) / 2, tried, max(damping / 8, 1e-11)
        if gain < _CONVERGED and damping < 1e-3:
            break
    return fit


def _with_stable_predictor(model: ModalModel, stretches: Sequence[Stretch]) -> Fit | None:
    from scipy.linalg import solve_discrete_are

    if not model.k.size:
        return None
    a, c, noise = model.a, model.c, model.k @ model.k.T
    try:
        p = solve_discrete_are(
            a.T, c.T, noise + 1e-9 * np.diag(np.diag(noise)), np.eye(len(c)), s=model.k
        )
    except (np.linalg.LinAlgError, ValueError):
        return None
    k: Array = np.asarray(
        np.linalg.solve(c @ p @ c.T + np.eye(len(c)), (a @ p @ c.T + model.k).T).T, np.float64
    )
    return _evaluated(dataclasses.replace(model, k=k), stretches)


_Part = tuple[NDArray[np.intp], Array, Array]


def _linearised(fit: Fit, stretches: Sequence[Stretch]) -> Iterator[_Part]:
    """For each stretch: the places of its parameters, its Jacobian and its errors, whitened."""
    whitening = np.linalg.inv(np.linalg.cholesky(_covariance(fit.errors)))
    predictor, own = Predictor(fit.model), fit.model.starts.shape[1]
    shared = len(fit.model.parameters) - fit.model.starts.size
    errors = np.split(fit.errors, np.cumsum([len(each.y) for each in stretches])[:-1])
    for number, stretch in enumerate(stretches):
        places = np.append(np.arange(shared), shared + number * own + np.arange(own))
        yield places, predictor.jacobian(number, stretch, whitening), errors[number] @ whitening.T


def _normal_equations(parts: Sequence[_Part], size: int) -> tuple[Array, Array]:
    information, gradient = np.zeros((size, size)), np.zeros(size)
    for places, jacobian, errors in parts:
        flat = jacobian.reshape(-1, len(places))
        information[np.ix_(places, places)] += flat.T @ flat
        gradient[places] += errors.ravel() @ flat
    return information, gradient
