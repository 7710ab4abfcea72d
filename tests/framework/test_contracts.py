"""Optional capabilities, tasks that read a log, and the core without its plugins' metrics."""

import dataclasses
import warnings
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import framework
from framework import contracts, testing
from framework._components.capabilities import members_of
from framework._registry.components import installed
from framework.contracts import supports
from framework.testing._near_misses import CAPABILITIES
from tests.support import ROOT, read_metrics

RIG = {"path": str(ROOT / "docs/rig.csv"), "inputs": "c2", "outputs": "c3"}


@dataclass
class Plain:
    def fit(self, recording):
        return self

    def reset(self):
        pass

    def step(self, y, reference=None):
        assert np.ndim(reference) < 2
        return 0.1 * ((0.0 if reference is None else reference) - y)


def with_options(base, kind, value):
    """A subclass with an option for the name of every optional capability."""
    names = {name for each in CAPABILITIES[kind] for name in members_of(each)} - {"u_min", "u_max"}
    fields = [(name, type(value), value) for name in sorted(names)]
    return dataclasses.make_dataclass("Named", fields, bases=(base,), kw_only=True)


@pytest.mark.slow
@pytest.mark.parametrize("value", [0.5, (1, 2)])
def test_an_option_may_have_the_name_of_a_capability(value):
    controller = with_options(Plain, "controller", value)()
    plant = with_options(testing._rules.Lag, "plant", value)()
    with warnings.catch_warnings(action="error"):
        testing.check_controller(controller)
        testing.check_plant(plant)
    expected = framework.run(plant="transfer_function", controller=Plain()).metrics["rms/y1"]
    assert (
        framework.run(plant="transfer_function", controller=controller).metrics["rms/y1"]
        == expected
    )
    assert not framework.run(plant=plant, controller=controller).metrics["diverged"]
    assert (
        "preview/diverged" in framework.run(task="design", data=RIG, controller=controller).metrics
    )


def test_a_flag_named_like_a_method_is_an_option():
    flagged = dataclasses.make_dataclass("Flagged", [("check", bool, True)], bases=(Plain,))
    assert not framework.run(plant="transfer_function", controller=flagged()).metrics["diverged"]


def test_a_wrapper_has_the_capabilities_that_it_passes_on():
    class Wrapper:
        def __getattr__(self, name):
            return getattr(inner, name)

    inner = framework.create("controller", "arx")
    assert supports(Wrapper(), contracts.Deployable)
    assert supports(Wrapper(), contracts.FeedsForward)
    assert not supports(Wrapper(), contracts.ModelDesigned)
    assert not supports(Plain(), contracts.FeedsForward)


@pytest.mark.parametrize("name", installed()["controller"])
def test_asking_never_needs_a_fit(name):
    controller = framework.create("controller", name)
    found = {each for each in CAPABILITIES["controller"] if supports(controller, each)}
    assert contracts.Savable in found
    assert supports(controller, contracts.Deployable) == (name != "none")


def test_every_capability_is_checked_for_near_misses_and_is_in_the_manual():
    kinds = {"Controller", "Excitation", "Metric", "Plant", "Predictor", "Solver", "Task"}
    kinds |= {"Identifier"}
    others = {"Traits", "Workspace", "bounds_of", "installed_with", "supports", "traits_of"}
    optional = set(contracts.__all__) - kinds - others
    checked = {each.__name__ for listed in CAPABILITIES.values() for each in listed}
    assert optional - checked == {"Deployable", "FeedsForward"}
    manual = (ROOT / "docs/python-reference.md").read_text(encoding="utf-8")
    assert [name for name in optional if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("members", "hint"),
    [
        (
            {"linearize": lambda self: None},
            "'linearize', which is ignored. Did you mean 'linearise'",
        ),
        ({"aplied": lambda self, u: None}, "Did you mean 'applied'"),
        ({"strat": lambda self, u, y: None}, "Did you mean 'start'"),
        ({"fitReport": lambda self: None}, "Did you mean 'fit_report'"),
        ({"need_data": False}, "Did you mean 'needs_data'"),
        ({"preview": lambda self: 3}, "'preview', but not as an attribute"),
        ({"step": lambda self, y, reference=None, disturbances=None: 0 * y}, "mean 'disturbance'"),
    ],
)
def test_a_near_miss_is_pointed_out(members, hint):
    with pytest.warns(UserWarning, match=hint):
        testing.check_controller(type("Typo", (Plain,), members)())


def test_a_plants_near_miss_is_too_but_no_other_name():
    with pytest.warns(UserWarning, match="Did you mean 'linearise'"):
        testing.check_plant(type("Typo", (testing._rules.Lag,), {"linearize": print})())
    with pytest.warns(UserWarning, match="ignored without 'measure_disturbances'"):
        testing.check_plant(type("Half", (testing._rules.Lag,), {"disturbances": ["d"]})())
    with warnings.catch_warnings(action="error"):
        testing.check_controller(type("Fine", (Plain,), {"restart": print, "state": print})())


COUNT = """
    @dataclass
    class Count:
        def run_on(self, study):
            metrics = {"rows": sum(map(len, study.recordings)), "dt": study.recordings[0].dt}
            return framework.Report(metrics=metrics, summary=study.notes)

    @dataclass
    class Either(Count):
        def run(self, experiment):
            return framework.Report(metrics={"rows": experiment.samples})

    ddc_tasks = framework.hookimpl(lambda: {"count": Count, "either": Either})
"""


@pytest.mark.slow
def test_a_plugins_task_reads_a_log(install_plugin, command):
    install_plugin("counter", COUNT)
    Path("log.csv").write_text("t,u,y\n" + "".join(f"{k / 2},{k % 3},{k}\n" for k in range(40)))
    log = "data.path=log.csv data.inputs=u data.outputs=y data.time=t data.shift=false"
    for task in ("count", "either"):
        assert command(f"task={task} {log} hydra.run.dir={task}").error is None
        assert read_metrics(task) == {"rows": 40, "dt": 0.5}
    assert "the same as in the original" in command("repeat count").out
    assert framework.run(task="either", samples=77).metrics == {"rows": 77}
    testing.check_task("count", data=RIG)
    assert "task=count needs a log" in command("task=count").error
    assert "no meaning for task=count" in command(f"task=count {log} samples=9").error
    assert "Add task=count or task=design or task=either" in command(log).error


@pytest.mark.slow
def test_files_that_a_controller_reports_are_kept():
    class Wordy(Plain):
        def fit_report(self):
            return framework.Report(metrics={}, texts={"own.txt": "mine"})

    for choices in ({"plant": "transfer_function"}, {"task": "design", "data": RIG}):
        assert framework.run(controller=Wordy(), **choices).texts["own.txt"] == "mine"


@pytest.mark.slow
def test_the_core_needs_neither_the_metrics_plugin_nor_entry_points_of_its_own(monkeypatch):
    group = "ddc_framework"
    points = [each for each in metadata.entry_points(group=group) if each.name != "metrics"]
    # An editable install of release ac4a64f keeps this one.
    points.append(metadata.EntryPoint("design", "framework._design", group))
    # Only for the registry, since numba reads its own entry points when it first compiles.
    ours = SimpleNamespace(EntryPoint=metadata.EntryPoint, entry_points=lambda group: points)
    monkeypatch.setattr("framework._registry.components.metadata", ours)
    installed.cache_clear()
    try:
        with warnings.catch_warnings(action="error"):
            assert "accuracy" not in installed()["metric"]
        assert "fit_ms" in framework.run(task="design", data=RIG).metrics
        assert "rms/y1" in framework.run(plant="transfer_function").metrics
    finally:
        installed.cache_clear()
