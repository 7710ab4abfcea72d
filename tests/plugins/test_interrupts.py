"""Ctrl-C stops a loop, whichever solver is at work."""

import sys
from dataclasses import dataclass

import pytest

import framework
from tests import rig
from tests.support import ROOT, python

LOOP = """
import os, signal, subprocess, sys
import numpy as np
import framework
from tests import rig

signal.signal(signal.SIGINT, signal.default_int_handler)
solver = framework.create("solver", sys.argv[1])
controller = framework.create("controller", "arx", solver=solver, future=60, **rig.LIMITS)
controller.fit(rig.record())
rng = np.random.default_rng(0)
for _ in range(30):
    try:
        sender = subprocess.Popen(["sh", "-c", f"sleep 0.02; kill -INT {os.getpid()}"])
        while sender.poll() is None:
            controller.step(350 + rng.normal(), 400.0)
        controller.step(350.0)
        sys.exit("An interrupt was lost.")
    except KeyboardInterrupt:
        pass
assert controller.solver_failures == 0
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize("solver", ["osqp", "scs"])
def test_no_real_interrupt_is_lost(solver):
    done = python("-c", LOOP, solver, cwd=ROOT)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["osqp", "scs"])
def test_a_library_that_says_it_was_interrupted_raises(name, monkeypatch):
    controller = framework.create("controller", "arx", solver=name, **rig.LIMITS).fit(rig.record())
    workspace = controller._loop._planners[0]._workspace
    with monkeypatch.context() as patch:
        patch.setattr(workspace, "_solve", lambda *_: framework.Solution(None, "interrupted"))
        with pytest.raises(KeyboardInterrupt):
            workspace.solve(controller._loop.plan)
    assert controller.step(350.0, 400.0)[0] > rig.U_OP - 5
    assert controller.status.ok


@pytest.mark.parametrize("status", ["interrupted", "infeasible"])
def test_a_strangers_solver_is_told_apart_by_its_status(status):
    @dataclass
    class Fails:
        def setup(self, problem):
            return self

        def solve(self, gradient, lower=None, upper=None):
            return framework.Solution(None, status)

        def reset(self):
            pass

    controller = framework.create("controller", "arx", solver=Fails(), polish=False)
    controller.fit(rig.record())
    if status == "interrupted":
        with pytest.raises(KeyboardInterrupt):
            controller.step(350.0)
    else:
        controller.step(350.0)
    failed = status == "infeasible"
    assert (controller.status.solver_failures, controller.status.ok) == (failed, not failed)
