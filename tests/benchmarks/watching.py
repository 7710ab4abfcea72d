"""How often a running loop's warnings are false, and how soon they tell of a fault.

Each controller is designed from its plant's log, and runs on the true plant with its noise and its
wandering load. The thresholds were chosen on the draws below 100.
"""

import collections
import dataclasses
import functools
import warnings

import numpy as np

import framework
from ddc_plugins.links._row import Channels, Row
from ddc_plugins.links._watching import Watch
from framework.channels import input_bounds, nominal_inputs
from framework.deployment import basis_of

# These are in residence times.
FAULT, STEPS, END, LONG = 10, (15, 30, 45), 60, 200
HARMLESS = "set point steps", "one load step", "take-over in motion", "take-over with a jump"
FAULTS = "gain tripled", "gain cut to a third", "longer dead time", "valve sticks", "sensor freezes"
# The run takes over at rest, with the one step of its set point.
FROM_THE_START = "gain tripled before the run"
SCENARIOS = *HARMLESS, *FAULTS, FROM_THE_START
# The set points may well need inputs that the log lacks, so `outside_range` is no false alarm.
ALARMS = "model_mismatch", "oscillation", "frozen_reading", "saturated_input"


@dataclasses.dataclass
class Case:
    kind: str
    draw: int
    method: str

    @functools.cached_property
    def plant(self):
        if self.kind == "servo_axis":
            return framework.create("plant", "servo_axis", draw=self.draw)
        if self.kind == "quadruple_tank":
            phase = ("minimum", "non_minimum")[self.draw % 2]
            return framework.create("plant", "quadruple_tank", phase=phase)
        family = "nonlinear" if self.kind == "nonlinear" else "auto"
        return framework.create("plant", "process_loop", draw=self.draw, family=family)

    @functools.cached_property
    def log(self):
        is_drawn = self.kind in ("process_loop", "nonlinear")
        return self.plant.log() if is_drawn else self.plant.log(self.draw)

    @property
    def residence(self):
        """In samples. An axis has none, and 20 ms is about the time in which its loop settles."""
        if self.kind == "servo_axis":
            return round(0.02 / self.plant.dt)
        is_tank = self.kind == "quadruple_tank"
        return (self.plant.scales if is_tank else self.plant.process).residence_samples

    @property
    def channels(self):
        return Channels(self.plant.dt, self.plant.inputs, self.plant.outputs)

    def designed(self):
        """Return the controller, or None if `task=operate` would refuse it."""
        low, high = input_bounds(self.plant.inputs)
        method = self.method
        if method == "robust_pid" and len(low) > 1:
            method = "multiloop_pid"
        controller = method, {"u_min": low.tolist(), "u_max": high.tolist()}
        task = "design", {"rivals": False, "slider": False}
        try:
            with warnings.catch_warnings(action="ignore"):
                report = framework.run(task=task, data=self.log, controller=controller)
        except framework.Error:
            return None
        return report.controller if basis_of(report.controller).is_supported else None

    def set_points(self, scenario, random):
        """They go to places that the log visited, and so can be reached."""
        y, length = self.log.y, self.residence
        rest = np.array([each.nominal for each in self.plant.outputs])
        low, high = y[np.argsort(y[:, 0])[[len(y) // 8, -len(y) // 8]]]
        if self.kind == "servo_axis":
            # Its moves take up to a quarter of the torque.
            high = np.array([(length * self.plant.dt) ** 2 / self.plant.inertia / 2])
            low = -high
        far = max(low, high, key=lambda each: abs(each[0] - rest[0]))
        changes = dict(zip(STEPS, [far, rest, far], strict=True))
        if scenario == "set point steps":
            times = np.cumsum(random.integers(5, 25, LONG // 5))
            changes = {each: low + random.random() * (high - low) for each in times}
        elif scenario not in FAULTS:
            changes = {} if scenario == "one load step" else {0: far}
        wanted = np.tile(rest, (length * (LONG if scenario == "set point steps" else END), 1))
        for start, value in changes.items():
            wanted[start * length :] = value
        # An axis is given moves, since a step would saturate its torque.
        for _ in range(2 * (self.kind == "servo_axis")):
            padded = np.pad(wanted[:, 0], (length - 1, 0))
            wanted = np.convolve(padded, np.ones(length) / length, "valid")[:, np.newaxis]
        return wanted

    def run(self, controller, scenario):
        """Return u, y and the set points. A fault strikes the first input or output."""
        plant, length, random = self.plant, self.residence, np.random.default_rng(self.draw)
        wanted, y = self.set_points(scenario, random), plant.reset(1000 + self.draw)
        if scenario != "take-over with a jump":
            wanted[0] = y  # As `task=operate` starts.
        low, high = input_bounds(plant.inputs)
        acting, rows = nominal_inputs(plant.inputs), []
        controller.start([acting], [y])
        onset = 0 if scenario == FROM_THE_START else FAULT * length
        for k, set_point in enumerate(wanted):
            if k == onset:
                before = np.mean([each[0][0] for each in rows[-length:]] or acting[0])
                frozen, stuck = y[0], acting[0]
            is_faulty = k >= onset
            if is_faulty and scenario == "sensor freezes":
                y = np.append(frozen, y[1:])
            u = np.clip(controller.step(y, set_point), low, high)
            rows.append((u, y, set_point))
            acting = u.copy()
            if is_faulty:
                acting[0] = {
                    "one load step": u[0] + 0.03 * (high[0] - low[0]),
                    "gain tripled": before + 3 * (u[0] - before),
                    FROM_THE_START: before + 3 * (u[0] - before),
                    "gain cut to a third": before + (u[0] - before) / 3,
                    "longer dead time": rows[max(k - length, 0)][0][0],
                    "valve sticks": stuck,
                }.get(scenario, u[0])
            y = plant.step(acting)
        if scenario == "take-over in motion":
            rows = [(*rows[length][:2], rows[length][1]), *rows[length + 1 :]]
        return [np.array(each) for each in zip(*rows, strict=True)]

    def first_warnings(self, controller, signals):
        """Return the time of each code's first warning, in residence times."""
        watch, first = Watch(controller, self.channels), {}
        for k, (u, y, wanted) in enumerate(zip(*signals, strict=True)):
            row = Row(k * self.plant.dt, u, y, np.zeros(0), wanted, u, "control")
            for each in watch.observe(row):
                first.setdefault(each.code, k / self.residence)
        return first


def cases(first):
    methods = "robust_pid", "robust_mpc"
    # Each of the fourteen families gets both methods.
    for draw in range(first, first + 28):
        yield Case("process_loop", draw, methods[(draw + (draw - first) // 14) % 2])
    for kind, count in {"nonlinear": 6, "quadruple_tank": 2}.items():
        yield from (Case(kind, first + i, each) for i in range(count) for each in methods)
    yield from (Case("servo_axis", draw, "servo") for draw in range(first, first + 4))


def print_table(results):
    """``results`` has, by scenario and kind of plant, the first warnings of each run."""
    kinds = list(dict.fromkeys(kind for _, kind in results))
    print(f"| Runs with a warning | {' | '.join(f'`{each}`' for each in kinds)} | Median delay |")
    print("|---" * (len(kinds) + 2) + "|")
    for scenario in SCENARIOS:
        cells, delays = [], []
        for kind in kinds:
            runs = results[scenario, kind]
            times = [min(run.get(code, np.inf) for code in ALARMS) for run in runs]
            found = [each for each in times if FAULT * (scenario in FAULTS) <= each < np.inf]
            cells.append(f"{len(found)} of {len(runs)}")
            delays += [max(each - STEPS[0] * (scenario in FAULTS), 0) for each in found]
        delay = f"{np.median(delays):.1f}" if delays and scenario not in HARMLESS else ""
        print(f"| {scenario.capitalize()} | {' | '.join(cells)} | {delay} |")


def main(first=100):
    results = collections.defaultdict(list)
    for case in cases(first):
        if (controller := case.designed()) is not None:
            for scenario in SCENARIOS:
                signals = case.run(controller, scenario)
                results[scenario, case.kind].append(case.first_warnings(controller, signals))
    print_table(results)
