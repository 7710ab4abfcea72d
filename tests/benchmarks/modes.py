"""How often the confidence intervals of task=modes hold the truth."""

import numpy as np

from tests.oscillations import errors_in, modes_of_the_grid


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
