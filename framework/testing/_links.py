"""The conformance check of a link."""

import contextlib
import math
import time
from collections.abc import Callable

from framework._errors import Error
from framework.contracts import supports
from framework.live import Link, LinkError, SimulatesPlant
from framework.live._actuators import Actuator, agree
from framework.testing._rules import Lag, built, require, rule

# A call may take this many times the link's timeout, and this many seconds more.
_PATIENCE = 5


def check_link(
    link: object, outage: Callable[[], contextlib.AbstractContextManager[object]] | None = None
) -> None:
    """Check a link against a server that the test has started. Never give it a real plant.

    Args:
        link: With an input and an output, and ``write``, ``u_min``, ``u_max`` and ``safe`` set.
        outage: Gives a context in which the server is frozen or down, and after which it works.
    """
    it: Link = built("link", link)
    if supports(it, SimulatesPlant):
        it.simulate(Lag(), 0)
    with rule("it is a framework.live.Link that may write an input"):
        require(isinstance(it, Link) and it.write and it.inputs and it.outputs)
        actuator = Actuator(it, next(iter(it.inputs)), -math.inf, math.inf)
    at, signals = actuator.address, [*it.inputs.values(), *it.outputs.values()]
    with rule("disconnect may be called at any time"):
        it.disconnect()
    with contextlib.ExitStack() as stack:
        stack.callback(it.disconnect)
        with rule("read gives a finite number for each address"):
            it.connect()
            require([math.isfinite(each) for each in it.read(signals)] == [True] * len(signals))
        with rule("what is sent is read back as rounded says"):
            actuator.fit_to_address()
            for share in (1.0, 0.0, 1 / 3):
                value = actuator.accepted(actuator.low + share * (actuator.high - actuator.low))
                it.send({at: value})
                require(agree({at: value}, {at: (read := it.read([at])[0])}), f"It is {read}.")
        with rule("send refuses a value that is not finite"):
            _require_raises(Error, it, lambda: it.send({at: math.nan}))
            require(agree({at: value}, {at: it.read([at])[0]}), "It has written something.")
        if outage is not None:
            with rule("an outage raises LinkError within the timeout"), outage():
                _require_raises(LinkError, it, lambda: it.read(signals))
                _require_raises(LinkError, it, lambda: it.send({at: actuator.high}))
            with rule("only connect connects again"):
                _require_raises(LinkError, it, lambda: it.read(signals))
        with rule("read raises LinkError after disconnect"):
            it.disconnect()
            _require_raises(LinkError, it, lambda: it.read(signals))
        with rule("it can connect again, and no write that failed is then made up for"):
            it.connect()
            require(not agree({at: actuator.high}, {at: it.read([at])[0]}))


def _require_raises(kind: type[Exception], link: Link, call: Callable[[], object]) -> None:
    started = time.monotonic()
    with contextlib.suppress(kind):
        call()
        require(False, "It raises nothing.")
    took = time.monotonic() - started
    require(took < _PATIENCE * (link.timeout + 1), f"It takes {took:.3g} s.")
