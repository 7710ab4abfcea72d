"""The cache of compiled functions saves time, and is never a reason to fail."""

import collections
import re
import sys
import types

import numba
import numpy as np
import pytest

from framework.compiling import compiled
from tests.full_disk import files_limited_to
from tests.support import ROOT


class Program:
    """Each call is like a new process, which has only the files of the earlier ones."""

    def __init__(self, folder):
        self.source, self.cache = folder / "example.py", folder / "cache"
        self.write("2 * x")

    def write(self, expression):
        self.source.write_text(f"def scaled(x):\n    return {expression}\n")

    def __call__(self, x=1.5):
        """Returns the result, and whether the code came from the cache."""
        namespace = {"__name__": "builtins"}
        exec(compile(self.source.read_text(), self.source, "exec"), namespace)
        function = compiled(namespace["scaled"])
        return function(x), bool(function.stats.cache_hits)

    def files(self):
        return [each for each in self.cache.rglob("*") if each.is_file()]


@pytest.fixture
def program(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return Program(tmp_path)


def test_each_signature_is_compiled_once(program):
    assert [program(1.5), program(2), program(1.5), program(2)] == [
        (3, False),
        (4, False),
        (3, True),
        (4, True),
    ]


def test_a_file_that_is_cut_short_or_garbled_anywhere_is_replaced(program):
    program()
    (file,) = program.files()
    whole, random = file.read_bytes(), np.random.default_rng(0)
    damaged = [b"", whole[:30], whole[:-1], bytes(len(whole))]
    for at in [whole.index(b"\x7fELF") + 70, *random.integers(len(whole), size=4)]:
        damaged.append(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
    for content in damaged:
        file.write_bytes(content)
        assert [program(), program()] == [(3, False), (3, True)]


def test_a_full_disk_leaves_neither_half_a_file_nor_the_code_of_an_earlier_source(program):
    program()
    before = program.files()
    program.write("20 * x")
    with files_limited_to(1000):
        assert program() == (30, False)
    assert program.files() == before
    assert [program(), program()] == [(30, False), (30, True)]


@pytest.mark.parametrize(("module", "name"), [("release_1", "New"), ("release_2", "Old")])
def test_a_class_in_the_signature_may_be_renamed_or_moved(program, monkeypatch, module, name):
    def release(module, name):
        monkeypatch.delitem(sys.modules, "release_1", raising=False)
        monkeypatch.setitem(sys.modules, module, types.ModuleType(module))
        setattr(sys.modules[module], name, cls := collections.namedtuple(name, "a", module=module))
        return cls(1.5)

    program.write("2 * x.a")
    assert program(release("release_1", "Old")) == (3, False)
    argument = release(module, name)
    assert [program(argument), program(argument)] == [(3, False), (3, True)]


def test_nothing_uses_the_cache_of_numba_itself():
    sources = [*(ROOT / "framework").rglob("*.py"), *(ROOT / "plugins").rglob("*.py")]
    assert not [each for each in sources if re.search(rb"\bcache=True", each.read_bytes())]
