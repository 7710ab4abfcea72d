"""The size of the exported C, and the work of its step, on two simulated microcontrollers."""

import tempfile
from pathlib import Path

import numpy as np

import framework
from tests.targets import boards, motor

LIMITS = {"du_max": 1.0, "y_max": 260.0}
CASES = {
    "`robust_pid`": ("robust_pid", {}, False),
    "`robust_mpc`": ("robust_mpc", {}, False),
    "`robust_mpc`, constrained, rate bound": ("robust_mpc", {"du_max": 1.0}, True),
    "`robust_mpc`, constrained, rate and output bounds": ("robust_mpc", LIMITS, True),
    "`arx`, constrained, rate and output bounds": ("arx", LIMITS | {"offset_free": True}, True),
}
BOARDS = {"Uno": (boards.on_uno, "float"), "Cortex-M4": (boards.on_cortex_m4, "float")}


def main():
    print("| Controller | Board | RAM (stated) | Flash (stated) | Work: median / most | Error |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "law.c"
        for label, (name, options, constrained) in CASES.items():
            solver = {} if constrained or name == "robust_pid" else {"solver": "unconstrained"}
            controller = motor.fitted(name, **options, **solver)
            rows = motor.closed_loop(controller)
            for board, (run, real) in BOARDS.items():
                framework.export_c(controller, source, constrained=constrained, real=real)
                ram, flash = boards.stated_memory(source)
                if board == "Uno" and ram > 2048:
                    continue
                found = run(source, rows, real)
                error = np.abs(found.u[:, 0] - rows[:, 2]).max() / 12
                work = f"{np.median(found.work):.0f} / {found.work.max()}"
                memory = f"{found.ram} ({ram}) | {found.flash} ({flash})"
                print(f"| {label} | {board} | {memory} | {work} | {error:.0e} |", flush=True)
