"""The tutorials' commands run as they are printed, and print what the pages quote."""

import os
import shutil

import pytest

from tests.tutorials import TUTORIALS, follow, missing

PRINTED = "Gains\n  Kp 6.9   Ti 20.5 s\n\nStable on 100 models\nVerdict: good\n"


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt" or not shutil.which("cc"), reason="needs bash and cc")
@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_prints_what_it_quotes(name, tmp_path):
    steps = follow(name, tmp_path)
    assert len(steps) >= 4
    for step in steps:
        assert step.quoted, f"nothing is quoted for {step.commands}"
        assert missing(step.quoted, step.printed) is None, step.commands + step.printed


@pytest.mark.parametrize(
    ("quoted", "holds"),
    [
        (PRINTED, True),
        ("  Kp 6.91 Ti ...\n...\nVerdict: good\n", True),
        ("  Kp 7.1   Ti 20.5 s\n", False),
        ("  Kp -6.9   Ti 20.5 s\n", False),
        ("  Kp 6.9   Ti 20.5\n", False),
        ("Stable on 99 models\n", False),
        ("Gains\nVerdict: good\n", False),
        ("Verdict: good\n...\nGains\n", False),
    ],
)
def test_a_wrong_quotation_is_noticed(quoted, holds):
    assert (missing(quoted, PRINTED) is None) == holds
