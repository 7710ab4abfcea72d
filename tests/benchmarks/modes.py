"""How many modes task=modes finds, and how often its confidence intervals hold the truth."""

import time

import numpy as np

import framework
from tests.oscillations import errors_in, modes_of_the_grid
from tests.structures import HIGH, KINDS, LOW, drawn, errors_of, matched


def intervals():
    print("| Log | Frequency | Damping | Magnitude | Phase |\n" + "|---" * 5 + "|")
    for kind in ("probing", "ringdown", "ambient"):
        held = np.mean(np.abs([errors_in(kind, seed) for seed in range(2000, 2200)]) <= 1, axis=0)
        print(f"| {kind} | {' | '.join(f'{100 * each:.0f} %' for each in held)} |", flush=True)


def grid():
    """The modes below 1 Hz of each log. `task=modes controller=none` gives the true ones."""
    print("| Load noise | Seed | Hz and % of damping, with their intervals |\n|---|---|---|")
    for load_noise, logs in ((0.0, 2), (0.01, 20)):
        for seed in range(2000, 2000 + logs):
            found = modes_of_the_grid(load_noise, seed)
            hz, damping = (
                np.column_stack([found[name + end] for end in ("", "_low", "_high")])
                for name in ("frequency_hz", "damping")
            )
            cells = [
                "{:.4f} ({:.4f} to {:.4f}) Hz, {:.2f} ({:.2f} to {:.2f}) %".format(*f, *100 * d)
                for f, d in zip(hz, damping, strict=True)
                if 0.3 < f[0] < 1
            ]
            print(f"| {load_noise} | {seed} | {'; '.join(cells)} |", flush=True)


def structures():
    """The method was tuned on the seeds below 36."""
    print(
        "| Test | Joint | Found | False | Frequency | Damping | Shape | CPU time |\n"
        + "|---" * 8
        + "|"
    )
    for distortion in (0.0, 0.05):
        for number, kind in enumerate(KINDS):
            modes, found, false, errors, seconds = 0, 0, 0, [], []
            for seed in range(3000 + number, 3060, len(KINDS)):
                (plant, log), start = drawn(seed, distortion), time.process_time()
                tables = framework.run(task="modes", data=log).tables
                seconds.append(time.process_time() - start)
                pairs = matched(plant, tables["modes"], max(0.01, distortion / 2))
                is_inside = (plant.hz > LOW) & (plant.hz < HIGH)
                modes += is_inside.sum()
                found += sum(is_inside[mode] for mode, _ in pairs)
                false += len(tables["modes"]["mode"]) - len(pairs)
                errors.append(errors_of(plant, tables, pairs))
            held = [
                np.mean(np.abs(np.concatenate(each)) <= 1) for each in zip(*errors, strict=True)
            ]
            cells = [kind, f"{100 * distortion:g} %", f"{found} of {modes}", str(false)]
            cells += [f"{100 * each:.0f} %" for each in held]
            cells += [f"{np.median(seconds):.1f} s, at most {max(seconds):.0f}"]
            print(f"| {' | '.join(cells)} |", flush=True)
