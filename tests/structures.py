"""Vibration tests of random structures, whose modes are known."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

import framework

RATE, LOW, HIGH = 400.0, 2.0, 15.0
KINDS = ("multisine", "sweep", "random")


class Structure(NamedTuple):
    hz: np.ndarray
    damping: np.ndarray
    shapes: np.ndarray
    """Shaped (modes, outputs)."""
    gains: np.ndarray
    """Shaped (modes, inputs)."""
    derivative: int = 2
    """The sensors read position (0), velocity (1) or acceleration (2)."""

    @property
    def poles(self):
        return 2 * np.pi * self.hz * (1j - self.damping / np.sqrt(1 - self.damping**2))

    def response(self, hertz):
        s = 2j * np.pi * np.asarray(hertz)[:, np.newaxis]
        each = s**self.derivative / ((s - self.poles) * (s - self.poles.conj()))
        return np.einsum("fm,mo,mi->foi", each, self.shapes, self.gains)

    def driven_by(self, force):
        """From rest, with the force held between the samples."""
        y = 0.0
        for pole, shape, drive in zip(self.poles, self.shapes, self.gains @ force.T, strict=True):
            step = np.exp(pole / RATE)
            swing = lfilter([0, (step - 1) / pole], [1, -step], drive)
            motion = (pole**self.derivative * swing).imag / pole.imag
            y = y + np.outer(motion + drive * (self.derivative == 2), shape)
        return y


def structure(seed, modes, inputs=1, outputs=3, derivative=2):
    """So many modes in the band, at least 2 % apart, with one below it and three above it."""
    random = np.random.default_rng(seed)
    room = np.log(0.95 * HIGH / (1.2 * LOW)) - 0.02 * modes
    inside = np.sort(random.uniform(0, room, modes)) + 0.02 * np.arange(modes)
    hz = np.concatenate(
        [[0.5 * LOW], 1.2 * LOW * np.exp(inside), HIGH * random.uniform(1.15, 8, 3)]
    )
    shapes, gains = (
        random.uniform(0.2, 1, (len(hz), n)) * random.choice([-1, 1], (len(hz), n))
        for n in (outputs, inputs)
    )
    return Structure(
        hz, np.exp(random.uniform(*np.log([0.005, 0.04]), len(hz))), shapes, gains, derivative
    )


def force_of(kind, samples, inputs, random):
    if kind == "multisine":
        hertz = np.fft.rfftfreq(8192, 1 / RATE)[:, np.newaxis]
        phases = np.exp(2j * np.pi * random.random((len(hertz), inputs)))
        period = np.fft.irfft(((hertz >= LOW) & (hertz <= HIGH)) * phases, axis=0)
        force = period[np.arange(samples) % len(period)]
    elif kind == "sweep":
        # One shaker sweeps up, and another down.
        hertz = np.linspace([LOW, HIGH], [HIGH, LOW], samples)[:, :inputs]
        force = np.sin(2 * np.pi * np.cumsum(hertz, axis=0) / RATE)
    else:
        band = butter(8, [LOW, HIGH], "bandpass", fs=RATE, output="sos")
        force = sosfilt(band, random.normal(size=(samples, inputs)), axis=0)
    return force / force.std()


@functools.cache
def _compiled_joint():
    import numba

    @numba.njit
    def joint_force(free, steps, gains, knee, softening):
        """``free`` is the joint's travel without that force, which ``gains`` lead to the modes."""
        swings, force = np.zeros(len(steps), np.complex128), np.zeros(len(free))
        for k in range(len(free)):
            travel = free[k] + swings.imag.sum()
            force[k] = softening * (travel - knee * np.tanh(travel / knee))
            swings = steps * swings + gains * force[k]
        return force

    return joint_force


def with_a_joint(plant, force, softening, random):
    """The response with a joint that slips, and so takes this share of some mode's stiffness."""
    lever = random.uniform(-1, 1, len(plant.hz)) * plant.hz / HIGH * (plant.hz < HIGH)
    free = plant._replace(shapes=lever[:, np.newaxis], derivative=0).driven_by(force)[:, 0]
    poles, steps = plant.poles, np.exp(plant.poles / RATE)
    # The held force lags by half a sample, which would feed the modes.
    gains = lever**2 * (steps - 1) / poles / poles.imag * np.sqrt(steps)
    stiffness = softening / np.max(lever**2 / np.abs(poles) ** 2)
    slip = _compiled_joint()(free, steps, gains, 2 * free.std(), stiffness)
    slip = np.column_stack([force, (slip + np.append(slip[1:], 0)) / 2])
    return plant._replace(gains=np.column_stack([plant.gains, lever])).driven_by(slip)


def shaken(plant, kind, seed, samples=30_000, noise=0.05, distortion=0.0):
    """A log with noise in the sensors, and a fifth as much in an unmeasured force."""
    random = np.random.default_rng([seed, 1])
    force = force_of(kind, samples, plant.gains.shape[1], random)
    acting = force + 0.2 * noise * random.normal(size=force.shape)
    y = with_a_joint(plant, acting, distortion, random) if distortion else plant.driven_by(acting)
    y += 0.5 * distortion * y * np.abs(y) / y.std(axis=0)
    y += noise * y.std(axis=0) * random.normal(size=y.shape)
    return framework.Recording(force + 0.005 * random.normal(size=force.shape), y, dt=1 / RATE)


def drawn(seed, distortion=0.0):
    """A structure with 3 to 14 modes in the band, and its log."""
    random = np.random.default_rng([seed, 2])
    plant = structure(seed, *random.integers([3, 1, 1, 0], [15, 3, 5, 3]))
    noise = np.exp(random.uniform(*np.log([0.01, 0.3])))
    return plant, shaken(plant, KINDS[seed % 3], seed, noise=noise, distortion=distortion)


def matched(plant, table, within=0.01):
    """Return pairs of a true mode and its row: so near in frequency, or within its damping."""
    from scipy.optimize import linear_sum_assignment

    off = np.abs(np.asarray(table["frequency_hz"]) / plant.hz[:, np.newaxis] - 1)
    off /= np.maximum(plant.damping, within)[:, np.newaxis]
    pairs = zip(*linear_sum_assignment(np.minimum(off, 2)), strict=True)
    return [(mode, row) for mode, row in pairs if off[mode, row] < 1]


def errors_of(plant, tables, pairs):
    """Those of the frequencies, dampings and magnitudes of the shapes, over their margins."""
    modes, rows = np.array(pairs, int).reshape(-1, 2).T
    found = {name: np.asarray(values)[rows] for name, values in tables["modes"].items()}
    errors = [
        (found[name] - truth[modes]) / (found[f"{name}_high"] - found[name])
        for name, truth in (("frequency_hz", plant.hz), ("damping", plant.damping))
    ]
    sizes, margins = (
        np.reshape(tables["mode_shapes"][name], (-1, plant.shapes.shape[1]))[rows]
        for name in ("magnitude", "magnitude_margin")
    )
    shapes, is_unit = np.abs(plant.shapes[modes]), sizes == sizes.max(axis=1, keepdims=True)
    return [*errors, (sizes - shapes / shapes[is_unit, np.newaxis])[~is_unit] / margins[~is_unit]]
