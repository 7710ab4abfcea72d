"""What feedforward gains. The defaults were chosen on other plants than these."""

import numpy as np

from tests.rooms import peak_ratio

SEEDS = range(1000, 1100)
CASES = [
    ("arx", {"past": "auto", "offset_free": True}),
    *((name, {"offset_free": True}) for name in ("arx", "tpc", "spc", "gamma_ddpc", "deepc")),
    ("cautious_arx", {"offset_free": True}),
    ("arx", {}),
    ("arx", {"past": "auto", "offset_free": True, "r_feedforward": 1e9}),
]


def main():
    print("| Controller | Options | Median | Worst | Under a quarter |\n" + "|---" * 5 + "|")
    for name, options in CASES:
        ratios = np.array([peak_ratio(seed, name, **options) for seed in SEEDS])
        cells = f"{np.median(ratios):.2f} | {ratios.max():.2f} | {np.sum(ratios < 0.25)}"
        print(f"| `{name}` | {options} | {cells} |", flush=True)
