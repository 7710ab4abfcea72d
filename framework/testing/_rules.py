"""What the checks share."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from framework._components.defaults import Defaults
from framework._components.description import NAME
from framework._data.reference import Reference
from framework._experiment.experiment import Experiment
from framework._registry.traits import traits_of
from framework._tasks.arguments import as_given, as_section
from framework._tasks.assembly import Job, LiveJob, LogJob, assemble, build, class_of
from framework.arrays import Array
from framework.contracts import HasHomePlant, supports


@contextlib.contextmanager
def rule(text: str) -> Iterator[None]:
    """Any exception in the block breaks this rule."""
    try:
        yield
    except Exception as error:
        how = error if type(error) is AssertionError else f"{type(error).__name__}: {error}"
        raise AssertionError(f"Broken rule: {text}. {how}") from error


def require(condition: object, otherwise: str = "") -> None:
    if not condition:
        raise AssertionError(otherwise)


def finite(value: Any, *shape: int) -> Array:
    """A copy. An axis of one channel may be left out."""
    array = np.array(value, dtype=np.float64)
    allowed = [shape, shape[:-1]] if shape[-1] == 1 else [shape]
    require(value is not None, "It is None.")
    require(array.shape in allowed, f"The shape is {array.shape}, and should be {shape}.")
    require(np.isfinite(array).all(), "A value is not finite.")
    return array.reshape(shape)


def require_same(one: ArrayLike, other: ArrayLike, tolerance: float = 1e-9) -> None:
    gap = np.abs(np.subtract(one, other)).max()
    require(gap <= tolerance * np.abs(one).max(), f"They differ by {gap:.3g}.")


@dataclass
class Lag:
    """The plant for a component that names none. It is fast, so a wrong timing shows."""

    dt: ClassVar[float] = 1.0
    inputs: ClassVar[list[str]] = ["u"]
    outputs: ClassVar[list[str]] = ["y"]

    def defaults(self) -> Defaults:
        return Defaults(samples=600, duration=60.0, reference=Reference(shape="step"))

    def reset(self, seed: int) -> Array:
        self._y: Array = np.zeros(1)
        return self._y

    def step(self, u: ArrayLike) -> Array:
        self._y = 0.4 * self._y + 0.6 * np.asarray(u, dtype=np.float64)
        return self._y


def built(kind: str, choice: object) -> Any:
    return build(kind, as_section(kind, choice), None)


def job_with(choices: Mapping[str, Any]) -> Job | LogJob | LiveJob:
    given = as_given(choices)
    has_home = any(
        supports(class_of(kind, given[kind][NAME]), HasHomePlant)
        for kind in ("controller", "predictor")
        if kind == next(iter(choices)) and NAME in given[kind]
    )
    task = class_of("task", given.get("task", {}).get(NAME, "simulate"))
    if traits_of(task).needs_log and not (has_home or "plant" in given or "data" in given):
        given["plant"] = {NAME: Lag()}
    return assemble(given)


def experiment_with(choices: Mapping[str, Any]) -> Experiment:
    """The component under test comes first."""
    job = job_with(choices)
    assert isinstance(job, Job), "Only a task can be checked on a log."
    return job.experiment
