"""Each setting that a message about a plant suggests is one that the user can make."""

import ast
import shlex
from pathlib import Path

import pytest

import framework
from framework._data.logs.options import Data
from framework._registry.components import installed
from framework._registry.option_checks import option_fields, validate_option
from tests.support import ROOT

SOURCES = [*ROOT.glob("framework/live/*.py"), *ROOT.glob("plugins/ddc_plugins/links/**/*.py")]


def owners(group, path):
    """The classes of which the user may have chosen one when this file speaks."""
    if group == "data":
        return [Data]
    named = {"task": ["plan"] if "_plan" in path.parts else ["record", "operate"]}
    named["link"] = [each for each in installed()["link"] if f"_{each}" in path.parts]
    return [installed()[group][each].cls for each in named.get(group) or installed()[group]]


def written_settings(path):
    """Yield the group, the option and any value, as far as the source spells them out."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        called = getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""
        if called not in ("Setting", "option"):
            continue
        given = [x.values[0] if isinstance(x, ast.JoinedStr) else x for x in node.args]
        given = [each.value if isinstance(each, ast.Constant) else ... for each in given]
        group, option, value = [*(["task", given[0]] if called == "option" else given), ..., ...][
            :3
        ]
        if option is not ...:
            yield group, option, value


def test_each_suggested_option_exists_and_takes_its_value():
    found = [(path, *each) for path in SOURCES for each in written_settings(path)]
    assert len(found) > 40
    for path, group, option, value in found:
        name, dot, _ = option.partition(".")
        classes = [each for each in owners(group, path) if name in option_fields(each)]
        assert classes, f"{path.name} suggests {group}.{option}"
        if value is not ... and not dot:
            validate_option(classes[0], name, value)


@pytest.mark.slow
def test_following_the_errors_one_by_one_leads_to_a_run(command):
    framework.save(framework.create("controller", "pid", kp=1, dt=1), "pid.npz")
    words = "task=operate task.controller=pid.npz duration=3 plant=transfer_function link=simulated"
    words = [*shlex.split(words), "link.speed=max", "link.write=true", "hydra.run.dir=run"]
    for advice, values in (("link.u_min.u1 and link.u_max.u1", (-1, 1)), ("link.safe.u1", (0,))):
        assert advice in command(words).error
        words += [f"{k}={v}" for k, v in zip(advice.split(" and "), values, strict=True)]
    assert not command(words).error
    assert Path("run/log.csv").exists()
