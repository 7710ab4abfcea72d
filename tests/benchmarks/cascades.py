"""What a cascade and a lead-lag gain on true plants. Their defaults were chosen on other seeds."""

import warnings

import numpy as np
from scipy.signal import lfilter

import framework
from tests.processes import U_REST, Y_REST, Process, steps

SEEDS = range(1000, 1040)


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _process(random, lag, delay, integrates=False):
    gain = random.choice([-1, 1]) * _between(random, 0.3, 3)
    if integrates:
        return Process([gain / lag], [lag * random.uniform(0.02, 0.2), 1, 0], int(delay))
    second = [lag * random.uniform(0.05, 0.5), 1] if random.random() < 0.6 else [1]
    return Process([gain], np.polymul([lag, 1], second), int(delay))


def _wander(random, samples, size):
    return size * lfilter([0.1], [1, -0.995], random.normal(size=samples))


def _fitted(name, log, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return framework.create("controller", name, **options).fit(log)


def _error(controller, paths, effects, *disturbance):
    """The IAE of the first output, when these signals are added to the outputs of the paths."""
    controller.start([U_REST], [[Y_REST] * len(paths)], *([[0.0]] for _ in disturbance))
    states = [np.zeros(max(len(each.a), len(each.b) - 1, 2) - 1) for each in paths]
    y, total = np.zeros(len(paths)), 0.0
    for added in np.transpose(effects):
        total += abs(y[0] + added[0])
        u = controller.step(Y_REST + y + added, [Y_REST] * len(paths), *disturbance) - U_REST
        for i, each in enumerate(paths):
            y[i : i + 1], states[i] = lfilter(each.b[1:], each.a, u, zi=states[i])
    return total


def _cascade(seed):
    """One in four outer parts integrates. Two in three logs have a load on the inner part, and
    in half of those the inner loop is closed."""
    random = np.random.default_rng(seed)
    fast = _between(random, 2, 15)
    slow = fast * _between(random, 2, 20)
    inner = _process(random, fast, random.integers(4))
    outer = _process(random, slow, slow * random.uniform(0, 0.3), seed % 4 == 3)
    parts = [np.polymul(inner.num, outer.num), np.polymul(inner.den, outer.den)]
    paths = [Process(*parts, inner.delay + outer.delay), inner]
    u = steps(int(np.clip(25 * slow, 800, 4000)), int(max(0.8 * slow, 30)), seed)
    load, gain = _wander(random, len(u), 2.0 * (seed % 3 > 0)), inner.num[0]
    noise = random.normal(size=(len(u), 2)) * [0.05 * abs(gain), 0.15 * abs(gain)]
    if seed % 3 == 1:
        readings, errors = iter(noise[:, 1]), [0.0]

        def pi(y, set_point):
            errors[0] += (error := set_point - y - next(readings)) / fast
            return U_REST + 0.3 * fast / gain / (inner.delay + 2 + 0.3 * fast) * (error + errors[0])

        u = inner.close(pi, len(u), gain * u, load)[0]
    y = np.column_stack([each.respond(u + load) for each in paths]) + noise
    log = framework.Recording(U_REST + u, Y_REST + y, 1.0)
    both = _fitted("cascade_pid", log), _fitted("robust_pid", log, output="y1")

    angles = np.geomspace(1e-5, np.pi, 3000)
    shift = np.exp(-1j * angles)
    first, second = (each.gains.transfer_function().at(shift) for each in both[0].pid_loops())
    alone = 1 + first * inner.at(angles)
    pair = alone + first * second * paths[0].at(angles)
    step = np.ones(int(30 * slow))
    loads = [each.respond(step) for each in paths], [outer.respond(step), 0 * step]
    shares = [np.divide(*(_error(each, paths, effects) for each in both)) for effects in loads]
    return np.abs([1 / alone, alone / pair, 1 / pair]).max(), *shares


def _lead_lag(seed):
    """One in five plants integrates, and one in seven disturbances has no effect."""
    random, integrates = np.random.default_rng(seed), seed % 5 == 4
    lag = _between(random, 5, 60)
    delay = lag * _between(random, 0.05, 0.4 if integrates else 1.2)
    plant = _process(random, lag, delay, integrates)
    own_lag = lag * _between(random, 0.15, 4)
    path = _process(random, own_lag, delay * random.uniform(0, 2.2), seed % 10 == 4)
    size, hold = float(seed % 7 != 6), int(max(lag + delay, 20))
    u = steps(samples := int(np.clip(40 * hold, 900, 3500)), hold, seed)
    d = steps(samples, int(1.3 * hold), seed + 1, _between(random, 2, 10))
    y = plant.respond(u + _wander(random, samples, seed % 2)) + size * path.respond(d)
    y += _between(random, 0.03, 0.5) * random.normal(size=samples)
    log = framework.Recording(U_REST + u, Y_REST + y, 1.0, d=d)
    controller = _fitted("robust_pid", log, feedforward=True)
    effect = [size * path.respond(np.ones(int(40 * hold + 8 * own_lag)))]
    fed, alone = (_error(controller, [plant], effect, each) for each in (1.0, 0.0))
    return (fed + 1e-6) / (alone + 1e-6), bool(controller.pid_loops()[0].feedforward)


def _print(columns):
    print("| On the true plant | Best | Median | Worst |\n" + "|---" * 4 + "|")
    for name, values in columns.items():
        print(f"| {name} | {' | '.join(f'{x:.2f}' for x in np.quantile(values, [0, 0.5, 1]))} |")


def cascades():
    names = "Highest of the three Ms", "IAE, load on the inner part", "IAE, load on the outer part"
    _print(dict(zip(names, np.transpose([_cascade(each) for each in SEEDS]), strict=True)))


def lead_lags():
    shares, is_fed = zip(*map(_lead_lag, SEEDS), strict=True)
    _print({f"IAE of the {sum(is_fed)} that got a block": np.compress(is_fed, shares)})
