import re
import runpy
import shlex
from pathlib import Path

import pytest

from tests.support import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def found(pattern):
    return [
        pytest.param(page, match, id=page.stem)
        for page in PAGES
        for match in re.findall(pattern, page.read_text(encoding="utf-8"))
    ]


def test_the_options_reference_is_up_to_date():
    script = runpy.run_path(ROOT / "docs" / "make_options.py")
    current = script["PAGE"].read_text(encoding="utf-8")
    assert current == script["render"](), "run python docs/make_options.py"


@pytest.mark.parametrize(("page", "code"), found(r"(?s)```python\n(.*?)```"))
def test_python_examples_run(page, code, tmp_path):
    done = python("-c", code, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(("page", "line"), found(r"(?m)^python -m framework (?!ui|list)(.*)$"))
def test_commands_are_accepted(page, line, command):
    assert command(" ".join([*shlex.split(line), "--cfg job"])).error is None


@pytest.mark.parametrize(("page", "target"), found(r"\]\((?!http)([^)#]+)"))
def test_links_lead_somewhere(page, target):
    assert Path(page.parent, target).exists()


@pytest.mark.parametrize(("page", "link"), found(r"\]\(((?!http)[^)#]*#[^)]+)\)"))
def test_links_lead_to_their_heading(page, link):
    target, anchor = link.split("#")
    text = (page.parent / target if target else page).read_text(encoding="utf-8")
    headings = re.findall(r"(?m)^#+ (.*)$", text)
    assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
