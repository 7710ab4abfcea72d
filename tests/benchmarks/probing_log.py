"""The default design from one probing log of the two-area grid, run on that grid."""

import warnings

import numpy as np

from tests.two_areas import design_from_probing, swing

SCENARIOS = ("fault", "line_trip")


def main():
    warnings.simplefilter("ignore")
    print("| Load noise | After the fault | After the line trip | Not supported |")
    print("|---" * 4 + "|")
    for load_noise in (0.0, 0.005):
        uncontrolled = [swing(None, each, load_noise=load_noise) for each in SCENARIOS]
        shares, unsupported = [], 0
        for seed in range(2000, 2010):
            report = design_from_probing(load_noise, seed)
            unsupported += not report.metrics["supported"]
            for scenario, without in zip(SCENARIOS, uncontrolled, strict=True):
                report.controller.reset()
                shares.append(swing(report.controller, scenario, load_noise=load_noise) / without)
        cells = [f"{min(each):.2f} to {max(each):.2f}" for each in np.reshape(shares, (-1, 2)).T]
        print(f"| {load_noise} | {' | '.join(cells)} | {unsupported} of 10 |", flush=True)
