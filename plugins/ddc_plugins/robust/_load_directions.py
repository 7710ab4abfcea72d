"""In which directions the Kalman filter of several loops should expect its loads.

One speed for all directions must suit the worst of them. Where the paths differ in dead time and
the plant is ill-conditioned, a load on one input first looks like a large one on the others. The
sensitivity then allows only a slow estimate, which leaves a long tail in every output. So the
loads' covariance is optimised under the same requirements, for a criterion that sees the tail.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ddc_plugins.robust._gradients import SmoothRequirements
from ddc_plugins.robust._requirements import Assessment, Complex, Requirements
from framework.arrays import Array
from framework.mpc import StateSpaceDesign, Tuning

# Up to this condition number, one speed suits all directions about as well.
_ILL_CONDITIONED = 5.0
# The covariance has n (n + 1) numbers for n loops. With more than these, finding it takes too long.
_MOST_LOOPS = 4
# The optimisation looks at every so many points of the contour. The result is checked at all.
_STRIDE = 3
# It aims this share below each limit, for the peaks between those points.
_RESERVE = 0.01
# It ends after so many steps, or with one that lowers the criterion by less than this share.
_ITERATIONS, _PRECISION = 20, 0.001
# The step of the finite differences of the Riccati equation.
_DIFFERENCE = 1e-5
# The parameters stay within this of zero, so that no direction goes unobserved.
_LARGEST = 4.0
# The filter is slowed by each of these factors in turn, until it meets all requirements.
_SLOWER = (1.0, 1.04, 1.12, 1.3)
# The criterion must fall to this share. For less, the plain filter is kept, which bears errors in
# single paths a little better.
_WORTHWHILE = 0.5


def has_directions(design: StateSpaceDesign, requirements: Requirements) -> bool:
    """Return whether the plant is ill-conditioned over the horizon, and has few enough loops."""
    at = np.abs(np.abs(np.angle(requirements.z)) - 1 / design.future).argmin()
    gain = requirements.sites[0][0].best.values[at]
    gains = np.linalg.svd(gain, compute_uv=False)
    return bool(sum(gain.shape) <= 2 * _MOST_LOOPS and gains[0] > _ILL_CONDITIONED * gains[-1])


def best_covariance(
    design: StateSpaceDesign,
    tuning: Tuning,
    requirements: Requirements,
    assessed: Assessment,
    latest_output: bool,
) -> tuple[float, ...]:
    """Return a ``load_covariance`` that betters a tuning which meets the requirements, or none."""
    sizes, z = (len(tuning.r), design.model.outputs), requirements.z
    plain, points = design.response(tuning, z), np.arange(1, len(z), _STRIDE)
    smooth = SmoothRequirements(requirements, requirements.allowed_peaks(plain, assessed), points)
    try:
        with np.errstate(over="raise", invalid="raise"):
            best = _optimum(smooth, _laws(design, tuning, z[points], latest_output), sizes)
    except (FloatingPointError, np.linalg.LinAlgError):
        # A trial that all but ignores a direction overflows for an unstable plant.
        return ()
    wanted = smooth.criterion(plain) + np.log(_WORTHWHILE)
    for factor in _SLOWER:
        # That is how both parts shrink behind a lag if the filter's two times grow by the factor.
        scales = np.repeat([1 / factor, 1 / factor**2], sizes)
        covariance = tuple((best * np.outer(scales, scales).ravel()).tolist())
        law = design.response(tuning._replace(load_covariance=covariance), z)
        if not smooth.criterion(law) < wanted:
            break
        if requirements.assess(law).worst <= 1:
            return covariance
    return ()


def _optimum(
    smooth: SmoothRequirements, laws: Callable[[Array], Complex], sizes: tuple[int, int]
) -> Array:
    """The parameters are the lower triangles of the logarithms of both parts' covariances."""
    from scipy.optimize import NonlinearConstraint, minimize

    is_white = np.arange(size := sum(sizes)) < sizes[0]
    rows, columns = np.nonzero(np.tril(is_white == is_white[:, np.newaxis]))
    steps = _DIFFERENCE * np.eye(len(rows) + 1, len(rows), -1)

    def covariances(parameters: Array) -> Array:
        logarithms = np.zeros((len(parameters), size, size))
        logarithms[:, rows, columns] = parameters
        powers, directions = np.linalg.eigh(logarithms + logarithms.mT)
        exponentials = directions * np.exp(powers)[:, np.newaxis] @ directions.mT
        return np.asarray(exponentials.reshape(len(parameters), -1))

    @functools.lru_cache(maxsize=1)
    def at(key: bytes) -> tuple[Array, Array]:
        found = laws(covariances(np.frombuffer(key) + steps))
        return smooth.at(found[0], (found[1:] - found[0]) / _DIFFERENCE)

    def criterion(x: Array) -> tuple[float, Array]:
        row = at(x.tobytes())[0]
        return float(row[0]), row[1:].copy()

    def usage(x: Array) -> Array:
        return at(x.tobytes())[1][:, 0]

    def slopes(x: Array) -> Array:
        return at(x.tobytes())[1][:, 1:]

    result = minimize(
        criterion,
        np.zeros(len(rows)),
        method="SLSQP",
        jac=True,
        bounds=[(-_LARGEST, _LARGEST)] * len(rows),
        constraints=NonlinearConstraint(usage, -np.inf, -_RESERVE, jac=slopes),
        options={"maxiter": _ITERATIONS, "ftol": _PRECISION},
    )
    return np.asarray(covariances(result.x[np.newaxis])[0])


def _laws(
    design: StateSpaceDesign, tuning: Tuning, z: Complex, latest_output: bool
) -> Callable[[Array], Complex]:
    """Return what gives ``design.response`` for a stack of covariances, in a fraction of its time.

    With the filter's gain L, the innovation is (I + P L)^-1 (y - G u), and the first move obeys
    D u = N L innovation. None of P, G, D and N depends on L.
    """
    by_estimate, difference, _ = design.regulator(tuning, z)
    model = design.disturbances.augmented.first_inputs(len(tuning.r))
    seen = dataclasses.replace(model, c=np.vstack([model.c, by_estimate]))
    states = np.arange(len(model.a))
    from_state = dataclasses.replace(seen, b=model.a, sources=states, delays=0 * states)
    (g, fed_back), (p, n) = (
        np.split(each.response(z).values, [model.outputs], axis=1) for each in (seen, from_state)
    )
    d, n = difference - fed_back, n + by_estimate * latest_output

    def laws(covariances: Array) -> Complex:
        times = tuning.filter_samples, tuning.offset_samples
        gains = design.disturbances.observer_gain(*times, covariances)[:, np.newaxis]
        by_error = n @ gains @ np.linalg.inv(np.eye(model.outputs) + p @ gains)
        return np.linalg.solve(d + by_error @ g, by_error).astype(np.complex128)

    return laws
