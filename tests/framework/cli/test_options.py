"""How the command line chooses components and options."""

import json
import tomllib
from pathlib import Path

import pytest
import yaml

import framework
from ddc_plugins.solvers import OSQP
from framework._cli.listing import listing
from framework._registry.components import installed
from framework._tasks.assembly import assemble
from framework._tasks.conf_folder import CONF
from tests.support import PROPORTIONAL, ROOT


@pytest.fixture
def resolved(command):
    def resolve(line=""):
        result = command(f"{line} --cfg job")
        assert result.error is None
        return yaml.safe_load(result.out)

    return resolve


def test_help_lists_what_is_installed(command, install_plugin):
    install_plugin("stranger", PROPORTIONAL)
    text = command("--help").out
    assert "proportional" in text
    for entries in installed().values():
        for name in entries:
            assert f"    {name}" in text


@pytest.mark.slow
def test_a_controller_alone_runs_its_home_benchmark(resolved, install_plugin):
    homely = PROPORTIONAL.replace("gain: float = 1.0", "home_plant = 'state_space'")
    install_plugin("stranger", homely)
    assert resolved("controller=tpc")["plant"]["_name_"] == "four_area"
    assert resolved("controller=proportional")["plant"]["_name_"] == "state_space"
    assert resolved("controller=proportional plant=four_area")["plant"]["_name_"] == "four_area"


def test_a_plant_brings_its_defaults(resolved):
    grid = resolved("excitation=prbs")
    assert (grid["samples"], grid["duration"], grid["excitation"]["amplitude"]) == (
        2000,
        60,
        0.0025,
    )
    assert (grid["controller"]["past"], grid["controller"]["u_max"]) == (30, 0.1)
    linear = resolved("plant=state_space plant.u_min=-2")
    assert (linear["controller"]["u_min"], linear["controller"]["u_max"]) == (-2, None)
    assert linear["reference"]["shape"] == "step"


def test_the_user_wins_even_when_asking_for_the_class_default(resolved):
    controller = resolved("controller.past=10 controller.affine=true controller.u_max=null")[
        "controller"
    ]
    assert (controller["past"], controller["affine"], controller["u_max"]) == (10, True, None)


def test_a_plants_default_is_not_forced_on_an_unrelated_option(resolved, install_plugin):
    install_plugin("stranger", PROPORTIONAL.replace("gain: float", "y_scale: float"))
    assert resolved("controller=proportional")["controller"]["y_scale"] == 1


def test_a_plant_may_have_defaults_for_one_controller_or_task(resolved):
    configuration = resolved("controller=modal_residue controller.output=Q task=modes")
    assert (configuration["controller"]["input"], configuration["controller"]["output"]) == (
        "dPref1",
        "Q",
    )
    assert configuration["task"]["vary"] == {"pss_off": [0, 25, 50, 75]}
    assert resolved("task=modes task.vary={}")["task"]["vary"] == {}


def test_a_plants_defaults_do_not_reach_the_solver(resolved, install_plugin):
    install_plugin(
        "stranger",
        """
        @dataclass
        class Mine:
            past: int = 1

            def setup(self, problem): ...

        @framework.hookimpl
        def ddc_solvers():
            return {"mine": Mine}
        """,
    )
    assert resolved("solver=mine")["solver"]["past"] == 1


@pytest.mark.parametrize("where", ["controller", "predictor"])
def test_a_held_predictors_window_can_be_set_on_either(resolved, where):
    predictor = resolved(f"controller=predictive predictor=arx {where}.past=7")["predictor"]
    assert (predictor["_name_"], predictor["past"], predictor["future"]) == ("arx", 7, 60)


def test_the_solvers_options_reach_the_controller():
    given = {"controller": {"_name_": "tpc"}, "solver": {"_name_": "osqp", "tolerance": 1e-3}}
    assert assemble(given).experiment.controller.solver.tolerance == 1e-3


def test_the_resolved_configuration_resolves_to_itself(resolved):
    configuration = resolved("experiment=heater predictor=transient metric=accuracy")
    del configuration["tracking"]
    assert assemble(configuration).configuration() == configuration


@pytest.mark.slow
@pytest.mark.parametrize(
    "preset", sorted((CONF / "experiment").glob("*.yaml")), ids=lambda p: p.stem
)
def test_presets_apply_and_can_be_overridden(resolved, preset):
    def includes(found, written):
        if isinstance(written, dict):
            return all(
                includes(found[key], written[key])
                for key in written
                if key not in ("defaults", "hydra", "fallback")
            )
        return found == written

    written = yaml.safe_load(preset.read_text(encoding="utf-8"))
    assert includes(resolved(f"experiment={preset.stem}"), written)
    options = resolved(f"experiment={preset.stem}")["plant"]
    noise = next(each for each in ("noise", "load_noise", "torque_noise") if each in options)
    assert resolved(f"experiment={preset.stem} plant.{noise}=0.1")["plant"][noise] == 0.1


def test_a_users_own_preset(resolved, command):
    Path("my_conf/experiment").mkdir(parents=True)
    Path("my_conf/experiment/mine.yaml").write_text("# @package _global_\ncontroller: {past: 10}")
    Path("my_conf/experiment/typo.yaml").write_text("# @package _global_\nsead: 3")
    assert resolved("--config-dir my_conf experiment=mine")["controller"]["past"] == 10
    assert "Did you mean 'seed'" in command("--config-dir my_conf experiment=typo").error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("controller=tcp", "Did you mean 'tpc'? Valid choices: arx, cascade_pid, cautious_arx,"),
        ("controler=tpc", "Did you mean 'controller'?"),
        ("experiment=heatr", "Did you mean 'heater'?"),
        ("controller.pats=3", "Did you mean 'past'? Valid choices: affine, "),
        ("+controller.pats=3", "Did you mean 'past'?"),
        ("++plant.senario=none", "Did you mean 'scenario'?"),
        ("tracking.url=x", "Did you mean 'uri'?"),
        ("plant.pss_off=30", "0, 25, 50 or 75"),
        ("plant.scenario=trip", "'tie_line_trip'"),
        ("plant.load_noise=-1", "greater than or equal to 0"),
        ("controller.u_min=0.2", "no greater than u_max"),
        ("controller.q=[1,2]", "2 values for 3 channel"),
        ("controller.q=[1", "no viable alternative"),
        ("controller.solver=osqp", "solver=NAME"),
        ("excitation=chirp excitation.high=9", "half the sampling frequency"),
        ("controller=modal_residue plant=transfer_function", "no oscillating mode"),
        ("controller=modal_residue controller.input=P", "no input 'P'. It has dVref2"),
        ("controller=loop_shaping controller.band=[1,6]", "half the sampling frequency"),
        ("controller=loop_shaping controller.band=[2,1]", "low below high"),
        ("controller=deepc controller.regulariser=one_norm solver=unconstrained", "one_norm"),
        ("task=compare task.controllers=[tpc,depc]", "Did you mean 'deepc'?"),
        ("experiment=line_trip +task.settings.depc.past=5", "entry 'depc'"),
        ("experiment=line_trip +task.settings.tpc.pats=5", "Did you mean 'past'?"),
        ("task=compare task.vary={senario:[none]}", "Did you mean 'scenario'?"),
        ("task=compare task.tail_limits={p:1}", "the outputs are V, P, Q"),
        ("task=modes task.vary={pss_off:[]}", "at least one value"),
        ("task=linearity task.amplitude=0.2", "does not fit on 'dVref2'"),
        ("task=linearity task.length=0.05", "two samples"),
        ("task=timing task.solvers=[oqsp]", "Did you mean 'osqp'?"),
        ("task=timing task.controllers=[none]", "entry 'none'"),
        ("metric.tail=0.5", "Add metric=NAME"),
        ("reference=sine", "reference.OPTION"),
        ("reference.amplitude=2", "reference.shape"),
        ("duration=0.01", "between 0.2 and"),
        ("repeats=0", "repeats=0"),
        ("repeats=1000000", "less than or equal to 100000"),
        ("-m seed=range(100000)", "100,000 jobs (100,000 of seed), and the limit is 50,000"),
        ("-m seed=range(300) controller.r=range(1,2,0.005)", "300 of seed times 200 of"),
        ("-m controller.r=range(1,1e300)", "countless jobs"),
        ("-m seed=shuffle(range(1000000000000))", "1,000,000,000,000 jobs"),
        ("-m controller=range(1000000000000)", "Unknown controller '0'"),
        ("-m controller.r=range(1,inf)", "finite ends"),
        ("-m seed=range(1,5,0)", "not zero"),
        ("experiment=tune_deepc hydra.sweeper.n_trials=100000", "(hydra.sweeper.n_trials)"),
        ("experiment=tune_deepc seed=shuffle(range(1000000000000))", "the limit is 50,000"),
        ("seed=1,2", "add -m"),
        ("-m controller=tpc,tcp", "Unknown controller 'tcp'"),
        ("-m controller.past=5,0", "past=0"),
        ("-m controller=tpc,arx ++controller.pats=5", "Did you mean 'past'?"),
        ("-m controller=tpc,arx +controller.lambda_g=1,2", "Unknown option 'lambda_g'"),
        ("-m seed=0,1 +sweep.metrik=rms/P", "Did you mean 'metric'?"),
        ("-m seed=0,1 hydra/launcher=joblib +hydra.launcher.njobs=2", "Did you mean 'n_jobs'?"),
        ("-m seed=0,1 hydra/launcher=submitit_locale", "pip install"),
        ("-m tracking.experiment=a,b", "takes one value"),
        ("-m controller.r=interval(1,2)", "hydra/sweeper=optuna"),
        ("experiment=tune_deepc ++controller.lamda_g=interval(1,2)", "Did you mean 'lambda_g'?"),
        ("tpc", "Unknown command 'tpc'"),
        ("ui", "no MLflow store"),
        ("repeat nowhere", "neither a folder"),
    ],
)
def test_a_mistake_is_refused_before_any_work(command, line, message):
    assert message in command(line).error
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "line",
    [
        "-m seed=range(50000) repeats=100000",
        "-m hydra/sweeper=optuna seed=range(1000000000000)",
        "-m hydra/sweeper=optuna hydra/sweeper/sampler=grid seed=0,1 hydra.sweeper.n_trials=999999",
    ],
)
def test_a_large_sweep_within_the_limits_is_accepted(resolved, line):
    assert resolved(line)["seed"] == 0


def test_the_version_is_that_of_the_package(command):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert framework.__version__ == project["version"]
    for line in ("--version", "seed=1 --vers", "ui --version"):
        assert command(line).out == f"{project['name']} {project['version']}\n"


def test_list_shows_owners_summaries_and_options(install_plugin):
    install_plugin("stranger", PROPORTIONAL)
    brief = "\n".join(listing([]))
    assert (
        "controller=proportional, of the plugin 'stranger' (stranger, from stranger-dist)" in brief
    )
    assert "Options: gain\n" in brief
    full = " ".join(" ".join(listing(["solver=osqp"])).split())
    assert f"tolerance {json.dumps(OSQP.tolerance)} " in full
    assert OSQP.__doc__.splitlines()[0] in full
    with pytest.raises(framework.Error, match="Did you mean 'tpc'"):
        listing(["controllers", "tcp"])
