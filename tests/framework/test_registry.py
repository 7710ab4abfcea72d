import numpy as np
import pytest

import framework
from framework._registry.components import installed
from tests.support import PROPORTIONAL, python


def test_a_plugin_needs_only_a_dataclass_and_a_hook(install_plugin):
    install_plugin("stranger", PROPORTIONAL)
    assert framework.create("controller", "proportional", gain=2).step(3.0) == -6
    with pytest.raises(framework.Error, match="gain='high': it should be a valid number"):
        framework.create("controller", "proportional", gain="high")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_module", "no_such_module"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def broken(:", "SyntaxError"),
        (PROPORTIONAL.replace("ddc_controllers", "ddc_controler"), "ddc_controler"),
        (PROPORTIONAL.replace('{"proportional": Proportional}', "1 / 0"), "ZeroDivisionError"),
        (PROPORTIONAL.replace("@dataclass", ""), "must be a dataclass"),
        (PROPORTIONAL.replace("def reset", "def restart"), "has no method reset"),
        (PROPORTIONAL.replace('"proportional"', '"a/b"'), "may hold only letters"),
    ],
    ids=["import", "exit", "syntax", "hook name", "hook fails", "class", "method", "name"],
)
def test_a_broken_plugin_gives_one_warning_and_the_rest_work(install_plugin, source, cause):
    install_plugin("broken", source)
    with pytest.warns(UserWarning, match=f"'broken'.*broken-dist.*{cause}") as caught:
        made = [framework.create("controller", "tpc"), framework.create("plant", "four_area")]
    assert len(caught) == 1
    assert [type(each).__name__ for each in made] == ["TPC", "FourArea"]


def test_a_name_clash_names_both_owners(install_plugin):
    install_plugin("rival", PROPORTIONAL.replace('"proportional"', '"tpc"'))
    with pytest.raises(framework.Error, match=r"'tpc'.*ddc-framework.*rival-dist"):
        framework.create("controller", "tpc")


@pytest.mark.parametrize(
    ("kind", "name", "options", "message"),
    [
        ("controler", "tpc", {}, "Did you mean 'controller'"),
        ("controller", "TPC", {}, "Did you mean 'tpc'.*arx, deepc, .*, tpc"),
        ("controller", "tpc", {"pats": 3}, "Did you mean 'past'.*affine, .*du_max, .*future"),
        ("controller", "tpc", {"past": True}, "not true or false"),
        ("plant", "four_area", {"pss_off": 30}, "0, 25, 50 or 75"),
    ],
)
def test_create_lists_the_valid_choices(kind, name, options, message):
    with pytest.raises(framework.Error, match=message):
        framework.create(kind, name, **options)


def test_options_may_be_numpy_values():
    controller = framework.create("controller", "tpc", past=np.int64(3), q=np.array([1, 2]))
    assert (controller.past, controller.q) == (3, [1.0, 2.0])


def test_a_strangers_required_option_and_own_check_become_errors(install_plugin):
    checked = """gain: float

        def __post_init__(self):
            if self.gain < 0:
                raise ValueError("gain must be positive")"""
    install_plugin("strict", PROPORTIONAL.replace("gain: float = 1.0", checked))
    with pytest.raises(framework.Error, match="needs a value for its option 'gain'"):
        framework.create("controller", "proportional")
    with pytest.raises(framework.Error, match="gain must be positive"):
        framework.create("controller", "proportional", gain=-1)


def test_a_strangers_options_may_be_of_many_types(install_plugin):
    types = """
    import enum, typing

    Mode = enum.Enum("Mode", "slow fast")

    @dataclass
    class Limits:
        high: float = 1.0

    class Duck(typing.Protocol):
        def quack(self): ...
    """
    fields = """mode: Mode = Mode.slow
        limits: Limits | None = None
        weights: np.ndarray | None = None
        pair: tuple[int, int] = (0, 0)
        duck: Duck | None = None"""
    install_plugin("rich_options", types + PROPORTIONAL.replace("gain: float = 1.0", fields))
    given = {"mode": "fast", "limits": {"high": 2}, "weights": [1, 2], "pair": [3, 4], "duck": 5}
    made = framework.create("controller", "proportional", **given)
    assert (made.mode.value, made.limits.high, made.weights.sum()) == (2, 2.0, 3.0)
    assert (made.pair, made.duck) == ((3, 4), 5)
    with pytest.raises(framework.Error, match="hihg"):
        framework.create("controller", "proportional", limits={"hihg": 2})


# These need a model, a controller or an address that only the user can name.
NEED_AN_OPTION = {"fmu", "gymnasium", "operate", "modbus", "opcua", "serial"}


def test_every_kind_has_a_built_in_that_needs_no_options():
    for kind, entries in installed().items():
        assert entries
        for name in entries.keys() - NEED_AN_OPTION:
            assert type(framework.create(kind, name)) is entries[name].cls


@pytest.mark.slow
def test_using_the_library_loads_no_heavy_package():
    code = (
        "import sys, framework; framework.create('controller', 'tpc');"
        "framework.create('plant', 'four_area');"
        "print({'mlflow', 'hydra', 'numba', 'matplotlib', 'scipy'} & set(sys.modules))"
    )
    assert python("-c", code).stdout == "set()\n"


def test_the_names_by_which_plugins_refer_to_each_other_resolve():
    for kind in ("controller", "predictor"):
        for cls, _ in installed()[kind].values():
            assert getattr(cls, "home_plant", "four_area") in installed()["plant"]
            assert getattr(cls, "predicts_with", "arx") in installed()["predictor"]
    for name in installed()["plant"].keys() - NEED_AN_OPTION:
        defaults = framework.create("plant", name).defaults()
        compared = defaults.by_task.get("compare", {}).get("controllers", [])
        assert {*defaults.by_controller, *compared} <= installed()["controller"].keys()
        assert defaults.by_task.keys() <= installed()["task"].keys()
        assert defaults.metric in (None, *installed()["metric"])
        assert defaults.excitation in (None, *installed()["excitation"])
