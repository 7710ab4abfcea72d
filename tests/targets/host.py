"""An exported file in a process of its own, under the sanitisers."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import framework

HERE = Path(__file__).parent
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wdouble-promotion", "-Werror"]
SANITISERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


class Sanitised:
    """The methods of a controller. Use it in a ``with`` block, which fails on any finding."""

    def __init__(self, controller, folder, flags=(), **options):
        framework.export_c(controller, folder / "law.c", **options)
        law, program = controller.explicit_law(), folder / "piped"
        self._inputs, self._outputs = len(law.u_op), len(law.y_op)
        line = [tool("cc"), "-std=c99", *STRICT, *SANITISERS, *flags, "-I", folder]
        subprocess.run([*line, HERE / "piped.c", "-o", program], check=True)
        # The file allocates nothing, and the leak check fails wherever ptrace is forbidden.
        self._process = subprocess.Popen(
            [program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
        )

    def _call(self, what, y=0.0, r=0.0, u=0.0, d=0.0):
        sizes = 1, self._outputs, self._outputs, self._inputs, 1
        parts = zip((what, y, r, u, d), sizes, strict=True)
        request = np.concatenate([np.full(size, each, float) for each, size in parts])
        self._process.stdin.write(request.tobytes())
        self._process.stdin.flush()
        answer = np.frombuffer(self._process.stdout.read(8 * (self._inputs + 5)))
        self.status, self.bytes, *counts = answer[-5:].astype(int)
        self.solver_failures, self.iterations, self.softened_steps = counts
        return answer[:-5]

    def step(self, y, reference, disturbance=0.0):
        return self._call(0, y, reference, d=disturbance)

    def applied(self, u):
        self._call(1, u=u)

    def start(self, u, y):
        self._call(2, y, u=u)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()
        assert self._process.returncode == 0
