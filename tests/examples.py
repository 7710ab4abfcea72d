"""Run programs, each in a process of its own that has imported the large libraries only.

Importing those takes longer than most of the manual's examples do. The project itself is imported
by each program.
"""

import contextlib
import gc
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

_LIBRARIES = ["matplotlib.figure", "numba", "pandas", "pydantic", "scipy.optimize", "scipy.signal"]


@contextlib.contextmanager
def runner():
    """Yield a function of a program and its folder, which returns the exit code and stderr."""

    def anew(code, folder):
        done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True)
        return done.returncode, done.stderr.decode()

    def forked(code, folder):
        print(json.dumps([code, str(folder)]), file=server.stdin, flush=True)
        return int(server.stdout.readline()), (folder / "stderr").read_text(encoding="utf-8")

    if sys.platform != "linux":
        yield anew
        return
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    # Without -P, this folder's `framework`, which holds tests, would be on the path.
    with subprocess.Popen([sys.executable, "-P", __file__], **pipes) as server:
        yield forked


def _serve():
    # Otherwise each program would search all the libraries' objects for garbage, also as it exits.
    gc.set_threshold(100_000)
    for name in _LIBRARIES:
        importlib.import_module(name)
    gc.freeze()
    for line in sys.stdin:
        code, folder = json.loads(line)
        if child := os.fork():
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
            continue
        os.chdir(folder)
        for number, name in enumerate(["stdout", "stderr"], 1):
            with Path(name).open("wb") as file:
                os.dup2(file.fileno(), number)
        sys.argv[:] = ["-c"]
        sys.path.insert(0, "")
        main = sys.modules["__main__"] = type(sys)("__main__")
        exec(compile(code, "<string>", "exec"), vars(main))
        return


if __name__ == "__main__":
    _serve()
