"""The conformance check of a link catches each kind of fault."""

import contextlib
import math

import numpy as np
import pytest

from framework import Error
from framework.live import LinkError
from framework.testing import check_link
from tests.scripted import Scripted


class Strict(Scripted):
    def send(self, values):
        if not all(map(math.isfinite, values.values())):
            raise Error("It is not finite.")
        super().send(values)


class Reconnecting(Strict):
    def read(self, addresses):
        self.connect()
        return super().read(addresses)


class Queueing(Strict):
    waiting = None

    def send(self, values):
        try:
            super().send(values)
        except LinkError:
            self.waiting = values
            raise

    def connect(self):
        super().connect()
        self.values |= self.waiting or {}


class Truncating(Strict):
    def send(self, values):
        super().send({at: np.floor(each) for at, each in values.items()})


def with_method(name, method):
    return type("Faulty", (Strict,), {name: method})


def checked(kind):
    link = kind(write=True, u_min=0, u_max=100, safe={"valve": 0})

    @contextlib.contextmanager
    def outage():
        link.faults[0] = "down"
        yield
        link.faults, link.is_connected = {}, False

    check_link(link, outage)


def test_a_sound_link_passes_its_check():
    checked(Strict)


class Patient(Strict):
    def read(self, addresses):
        return [0.0] * len(addresses) if self.faults else super().read(addresses)


FAULTS = [
    (lambda **_: Strict(), "may write"),
    (with_method("disconnect", lambda self: 1 / self.is_connected), "at any time"),
    (with_method("read", lambda *_: [1.0]), "a finite number for each"),
    (Truncating, "read back"),
    (Scripted, "not finite"),
    (Patient, "an outage raises"),
    (Reconnecting, "only connect"),
    (
        with_method("disconnect", lambda self: self.connections and Strict.connect(self)),
        "after disconnect",
    ),
    (Queueing, "made up for"),
]


@pytest.mark.parametrize(("kind", "rule"), FAULTS)
def test_a_faulty_link_fails_its_check(kind, rule):
    with pytest.raises(AssertionError, match=f"^Broken rule: .*{rule}"):
        checked(kind)
