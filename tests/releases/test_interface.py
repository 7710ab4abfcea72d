"""A program that was written against a release keeps working."""

import copy
import dataclasses
import json

import pytest

from framework._cli.arguments.request import SECTIONS
from framework._experiment.experiment import Settings
from framework._registry.components import lookup
from tests.releases.surface import losses, surface
from tests.support import RELEASES, ROOT


def released(folder):
    parts = ("python", "options", "presets")
    return {part: json.loads((folder / f"{part}.json").read_text()) for part in parts}


@pytest.mark.parametrize("release", RELEASES, ids=lambda each: each.name)
def test_no_public_name_argument_or_option_is_lost(release):
    assert losses(released(release), surface(ROOT)) == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda each: each.name)
def test_a_newer_option_says_which_value_an_older_file_means(release):
    for section, options in released(release)["options"].items():
        cls = lookup(*section.split("=")) if "=" in section else SECTIONS.get(section)
        cls = Settings if section == "The experiment" else cls
        for field in dataclasses.fields(cls) if cls else ():
            if field.init and field.name not in options:
                assert "if_missing" in field.metadata, f"{field.name} of {section}"


@pytest.mark.parametrize(
    "change",
    [
        lambda it: it["python"].pop("framework.save"),
        lambda it: it["python"].pop("ddc_plugins.load_rejection.Margins.blur"),
        lambda it: it["python"]["framework.export_c"].pop(),
        lambda it: it["python"]["framework.save"].reverse(),
        lambda it: it["python"]["framework.load"].append("mode KEYWORD_ONLY required"),
        lambda it: it["python"]["framework.Recording"].insert(3, "d POSITIONAL_OR_KEYWORD None"),
        lambda it: it["options"].pop("controller=none"),
        lambda it: it["options"]["data"].pop("skip"),
        lambda it: it["options"]["controller=tpc"].update(r=["0.1"]),
        lambda it: it["options"]["controller=deepc"]["regulariser"].pop(),
        lambda it: it["presets"].pop(),
    ],
)
def test_each_kind_of_loss_is_noticed(change):
    old = released(RELEASES[0])
    new = copy.deepcopy(old)
    change(new)
    assert len(losses(old, new)) == 1
