"""Record what a release offers and stores, so that every later version is tested against it.

With that release installed, and CHECKOUT its source:

    python -m tests.releases.record CHECKOUT tests/data/releases/COMMIT
"""

import contextlib
import json
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import framework
from tests.releases.surface import surface

# Stands for the folder in which the commands ran. MLflow and the run folders hold absolute paths.
HOME = "/@HOME@"

_MPC = {"past": 3, "future": 6, "r": 0.1, "u_min": -0.6, "u_max": 0.6}
_PLANT = ("state_space", {"noise": 0.01})
_VARIANTS = {
    "arx offset_free": ("arx", {"past": "auto", "offset_free": True, "du_max": 0.2}),
    "tpc soft bound": ("tpc", {"y_max": 0.2, "latest_output": True}),
    "cautious_arx adapt": ("cautious_arx", {"adapt": True, "adapt_every": 4}),
    "deepc full": ("deepc", {"eliminate": False, "offset_free": True}),
    "deepc projection": ("deepc", {"regulariser": "projection"}),
}
_SMALL = "plant=transfer_function plant.noise=0.05 samples=150 duration=20 controller.future=8"
_COMMANDS = {
    "simulate": f"{_SMALL} controller=cautious_arx hydra.run.dir=outputs/simulate",
    "design": "task=design data.path=rig.csv data.inputs=[heater] data.outputs=[temperature] "
    "data.time=time duration=60 hydra.run.dir=outputs/design",
    "sweep": f"-m {_SMALL} controller=arx,deepc hydra.sweep.dir=outputs/sweep",
}


def moves(controller, outputs, steps=12):
    """Its inputs for fixed measurements, of which one is lost."""
    y = 0.05 * np.sin(np.outer(np.arange(1.0, steps + 1), np.arange(1, outputs + 1)))
    y[2] = np.nan
    return np.array([controller.step(row, np.full(outputs, 0.1)) for row in y])


def _save_controllers(folder, sections):
    """One of every kind, and some variants, each in the middle of a run."""
    names = [each.partition("=")[2] for each in sections if each.startswith("controller=")]
    expected = {}
    for label, (name, options) in ({name: (name, {}) for name in names} | _VARIANTS).items():
        choices = {"controller": (name, options), "duration": 30}
        if "future" in sections[f"controller={name}"]:
            choices |= {"controller": (name, _MPC | options), "plant": _PLANT, "samples": 80}
            choices["solver"] = "clarabel" if "y_max" in options else None
        elif name in ("none", "lqg", "loop_shaping"):
            choices["plant"] = _PLANT
        report = framework.run(**choices)
        controller, outputs = report.controller, sum(k[:4] == "rms/" for k in report.metrics)
        moves(controller, outputs, 7)
        path = folder / f"{label.replace(' ', '_')}.npz"
        framework.save(controller, path)
        loaded = framework.load(path)
        expected[path.stem] = {
            "outputs": outputs,
            "attributes": sorted(name for name in vars(loaded) if name[0] != "_"),
            "moves": moves(loaded, outputs).tolist(),
        }
    return expected


def _save_runs(folder, checkout):
    with tempfile.TemporaryDirectory() as temporary:
        home = Path(temporary).resolve()
        shutil.copy(Path(checkout, "docs/rig.csv"), home)
        for line in _COMMANDS.values():
            subprocess.run([sys.executable, "-m", "framework", *line.split()], cwd=home, check=True)
        store = home / "outputs/mlflow.db"
        with contextlib.closing(sqlite3.connect(store)) as database:
            store.with_suffix(".sql").write_text("\n".join(database.iterdump()), encoding="utf-8")
        # Hydra's own files list the machine's folders, and nothing reads them again.
        for name in (".hydra", "multirun.yaml", "mlflow.db*", "*.lock"):
            for each in list(home.rglob(name)):
                shutil.rmtree(each) if each.is_dir() else each.unlink()
        replace_in_texts(home, str(home), HOME)
        shutil.make_archive(str(folder / "runs"), "zip", home)


def replace_in_texts(folder, old, new):
    for path in Path(folder).rglob("*"):
        if path.suffix in (".sql", ".yaml", ".txt", ".json", ".csv", ".c", ".html"):
            path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


def _write(path, entries):
    """As JSON with one entry on each line."""
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(checkout, folder):
    (folder / "controllers").mkdir(parents=True)
    offered = surface(checkout)
    _write(folder / "python.json", offered["python"])
    _write(folder / "options.json", offered["options"])
    (folder / "presets.json").write_text(json.dumps(offered["presets"]) + "\n")
    with warnings.catch_warnings(action="ignore"):
        expected = _save_controllers(folder / "controllers", offered["options"])
    _write(folder / "controllers.json", expected)
    _save_runs(folder, checkout)


if __name__ == "__main__":
    record(*(Path(each).resolve() for each in sys.argv[1:]))
