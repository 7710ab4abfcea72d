"""One experiment: excite the plant, fit the controller, close the loop, score the run."""

import dataclasses
import itertools
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from typing import Annotated, Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from framework._components.capabilities import supports
from framework._components.defaults import create_suited, own_choices, suited_to
from framework._components.description import (
    describe,
    described,
    fresh_copy,
    is_plain,
    label_with_parts,
    options_of,
    parts_of,
)
from framework._components.disturbances import disturbances_of, unused_disturbances, usable_by
from framework._components.extras import (
    ChecksPlant,
    DeclaresNeedForData,
    HasTrainingPlant,
    ModelDesigned,
)
from framework._components.protocols import Controller, Excitation, Plant, Predictor
from framework._data.recording import Recording, as_recordings
from framework._data.reference import Reference
from framework._errors import Error
from framework._experiment.closing import close_later, closing
from framework._experiment.collection import (
    play_open_loop,
    record_at_rest,
    record_closed_loop,
    record_open_loop,
    require_excitable,
)
from framework._experiment.loop import MAX_SAMPLES, run_loop, run_samples
from framework._experiment.metrics import scores_of
from framework._experiment.operating_point import resting_outputs
from framework._experiment.report import Report
from framework._experiment.run import Metric, Run
from framework._experiment.versions import Versions, digest_of
from framework._registry.components import label_of, lookup
from framework._registry.hooks import lacking_methods
from framework._registry.option_checks import (
    construct,
    option_fields,
    validate_option,
    values_if_missing,
)
from framework.arrays import Array, as_signal
from framework.channels import as_channels, require_distinct
from framework.options import Positive

MOST_REPEATS = 100_000

# Each use of randomness has a stream of its own, so none depends on how much another drew.
# Append only: the position of a name is part of what a seed means.
_STREAMS = (
    "training input",
    "training noise",
    "run noise",
    "validation input",
    "validation noise",
    "pilot input",
    "pilot noise",
)


@dataclass(kw_only=True)
class Settings:
    """The options of an experiment that belong to no component."""

    samples: Annotated[int, Field(ge=2, le=MAX_SAMPLES)] = 1000
    """Length of the training recording, in samples."""
    duration: Positive | None = None
    """Length of the closed-loop run in seconds. Unset: that of a table of set points, or 300
    samples."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The random seed of the excitation and of all noise."""
    repeats: Annotated[int, Field(ge=1, le=MOST_REPEATS)] = 1
    """Run the seeds `seed`, `seed` + 1, ... and report their mean and spread. At most 100 000."""
    excite: Literal["input", "reference"] = "input"
    """Where the excitation is added when an `initial_controller` closes the loop."""
    config_format: Literal[1, 2, 3] = field(default=3, metadata={"if_missing": 1})
    """The format of a stored configuration, which `repeat` sets. The controllers of a comparison
    take the old values of the options that are newer than that."""


@dataclass(kw_only=True)
class Experiment(Settings):
    """A plant, a way to excite it, and a controller to try on it.

    Construction checks that the parts fit together and simulates nothing. ``metrics`` are used
    besides those that score every run. With an ``initial_controller``, which is fitted first, the
    training data are recorded in closed loop.
    """

    plant: Plant
    excitation: Excitation
    controller: Controller
    predictor: Predictor | None = None
    reference: Reference = field(default_factory=Reference)
    metrics: Sequence[Metric] = ()
    initial_controller: Controller | None = None

    def __post_init__(self) -> None:
        for name in option_fields(Settings):
            value = validate_option(Settings, name, getattr(self, name), "The experiment")
            setattr(self, name, value)
        for name in ("dt", "inputs", "outputs"):
            if not getattr(self.plant, name, None):
                raise Error(f"The plant '{label_of('plant', self.plant)}' must define {name}.")
        channels = as_channels(self.plant.inputs) + as_channels(self.plant.outputs)
        require_distinct(channels + disturbances_of(self.plant))
        for part in (self.controller, self.initial_controller, self.predictor):
            if supports(part, ChecksPlant):
                part.check(self.plant)
        if self.initial_controller is not None:
            require_excitable(self.plant, self.excite)
        # Making the signals now refuses their options before any plant is touched.
        self._setpoints()
        self._excitation("training")

    @property
    def controller_label(self) -> str:
        """The controller's name with its chosen parts, such as "tpc with osqp"."""
        return label_with_parts(self.controller)

    def record(self, *, validation: bool = False, under: Controller | None = None) -> Recording:
        """Excite the plant. ``validation`` gives a second, independent recording.

        The loop is closed by ``under``, a controller that is ready to run, or else by the
        ``initial_controller``. With neither it is open.
        """
        purpose = "validation" if validation else "training"
        signal = self._excitation(purpose)
        if validation and np.array_equal(signal, self._excitation("training")):
            # No seed changes this signal, and a model proves nothing on the data it came from.
            signal = np.random.default_rng(self._stream("validation input")).permuted(
                signal, axis=0
            )
        with closing(self.plant, only_on_error=True):
            if under is None and self.initial_controller is not None:
                under = self._fitted(self.initial_controller, self._pilot())
            seed = self._stream(f"{purpose} noise")
            if under is None:
                return record_open_loop(self._training_plant(), signal, seed)
            return record_closed_loop(self._training_plant(), under, signal, self.excite, seed)

    def play(self, signal: ArrayLike) -> Run:
        """Add ``signal`` to the nominal inputs, in open loop and with the noise of training."""
        checked = as_signal(signal, "The signal", len(self.plant.inputs))
        with closing(self.plant, only_on_error=True):
            return play_open_loop(self._training_plant(), checked, self._stream("training noise"))

    def fit(self, recording: Recording) -> tuple[Controller, float]:
        """A copy of the controller fitted to the recording, and the seconds that took."""
        started = time.perf_counter()
        controller = self._fitted(self.controller, recording)
        return controller, time.perf_counter() - started

    def run(self, controller: Controller, fit_seconds: float = 0.0) -> Run:
        """Close the loop with a fitted controller. Every controller meets the same noise."""
        seed = self._stream("run noise")
        setpoints, rest = self._setpoints(), resting_outputs(self.plant, seed)
        with closing(self.plant):
            how = "Closed loop", None, self.reference.preview
            run = run_loop(self.plant, controller, setpoints, seed, *how, y_nominal=rest)
        for when, what in run.events.items():
            if when >= len(setpoints) * run.dt:
                message = f"The run ends before its event ({what} at {when:g} s). Raise duration."
                warnings.warn(message, stacklevel=1)
        return dataclasses.replace(
            run, fit_seconds=fit_seconds, plant=self.plant, controller=controller
        )

    def measure(self, run: Run) -> dict[str, float]:
        """The scores of a run, by name."""
        return scores_of(run, self.metrics)

    def with_controller(self, name: str | type | Controller, /, **options: Any) -> Self:
        """The same experiment with another controller: an installed name, a class or an object.

        An option that is not given comes from the present controller if it was changed from its
        default there, else from the plant's defaults. The solver and predictor stay the same. An
        object keeps the options that it was built with.
        """
        if not isinstance(name, str) and (lacking := lacking_methods("controller", name)):
            raise Error(f"The controller {name!r} has no method {', '.join(lacking)}.")
        if not isinstance(name, str) and not (isinstance(name, type) and is_dataclass(name)):
            return dataclasses.replace(self, controller=_with_options("controller", name, options))
        chosen = own_choices(self.controller, self.plant)
        cls, suited = lookup("controller", name), suited_to(self.plant, name, self.config_format)
        if self.predictor is not None and "predictor" in parts_of(cls):
            chosen["predictor"] = self.predictor
        suited |= values_if_missing(cls, self.config_format)
        controller = create_suited("controller", name, options, suited, chosen)
        return dataclasses.replace(self, controller=controller)

    def fingerprint(self) -> str | None:
        """A digest of its options, files and plugins' code, under which a task can keep results.

        It is None if a part is not installed, or holds an object that no option describes.
        """
        if len(self.metrics) > 1 or not all(is_plain(x) for x in vars(self).values()):
            return None
        configuration = configuration_of(self)
        return digest_of([configuration, Versions().of(configuration)])

    def cases(self, vary: Mapping[str, Sequence[Any]]) -> dict[str, Self]:
        """The experiment for each combination of these plant options and ``samples``, by label."""
        plant = label_of("plant", self.plant)
        if not vary:
            return {plant: self}
        cases = {}
        for values in itertools.product(*vary.values()):
            changes = dict(zip(vary, values, strict=True))
            label = " ".join(
                value if isinstance(value, str) else f"{name} {value}"
                for name, value in changes.items()
            )
            is_ours = "samples" in changes and not hasattr(self.plant, "samples")
            samples = changes.pop("samples") if is_ours else self.samples
            varied = _with_options("plant", self.plant, changes)
            cases[label] = dataclasses.replace(self, plant=varied, samples=samples)
        if not cases:
            raise Error(f"Each option to vary needs at least one value, but vary={dict(vary)}.")
        return cases

    def _fitted(self, original: Controller, recording: Recording) -> Controller:
        controller = fresh_copy(original)
        if supports(controller, ModelDesigned):
            controller.design_for(self.plant)
        recordings = as_recordings(recording)
        if message := unused_disturbances(controller, recordings[0]):
            warnings.warn(message, stacklevel=1)
            usable = usable_by(controller, recordings)
            controller.fit(usable[0] if len(usable) == 1 else usable)
        else:
            controller.fit(recording)
        return controller

    def _pilot(self) -> Recording:
        """What the initial controller is fitted to."""
        plant, seed = self._training_plant(), self._stream("pilot noise")
        initial = self.initial_controller
        if supports(initial, DeclaresNeedForData) and not initial.needs_data:
            return record_at_rest(plant, seed)
        return record_open_loop(plant, self._excitation("pilot"), seed)

    def _training_plant(self) -> Plant:
        plant = self.plant.for_training() if supports(self.plant, HasTrainingPlant) else self.plant
        close_later(plant)
        return plant

    def _stream(self, name: str) -> int:
        sequence = np.random.SeedSequence(self.seed, spawn_key=[_STREAMS.index(name)])
        return int(sequence.generate_state(1)[0])

    def _excitation(self, purpose: str) -> Array:
        inputs = as_channels(self.plant.inputs)
        seed = self._stream(f"{purpose} input")
        name = f"The signal of the excitation '{label_of('excitation', self.excitation)}'"
        generated = self.excitation.generate(self.samples, len(inputs), self.plant.dt, seed)
        signal = as_signal(generated, name, len(inputs))
        if len(signal) != self.samples:
            raise Error(f"{name} has {len(signal)} samples, but {self.samples} were asked for.")
        return signal

    def _setpoints(self) -> Array:
        dt, outputs = self.plant.dt, as_channels(self.plant.outputs)
        samples = run_samples(self.duration, dt, self.reference.length(outputs, dt) or 300)
        return self.reference.generate(samples, outputs, dt)


class Task(Protocol):
    """What the command does with an experiment."""

    def run(self, experiment: Experiment) -> Report:
        """Return the results, which the command prints, writes and logs."""


class ChecksExperiment(Protocol):
    """A task that can refuse an experiment before anything is simulated."""

    def check(self, experiment: Experiment, /) -> None:
        """Raise ``framework.Error`` if the task cannot run on the experiment."""


def configuration_of(experiment: Experiment) -> dict[str, Any]:
    """Return every choice and option as it was resolved."""
    parts = {x: getattr(experiment, x) for x in ("plant", "excitation", "predictor", "controller")}
    sections = described(**parts, metric=next(iter(experiment.metrics), None))
    if experiment.initial_controller is not None:
        sections["initial_controller"] = describe("controller", experiment.initial_controller)
    settings = {name: getattr(experiment, name) for name in option_fields(Settings)}
    return sections | {"reference": options_of(experiment.reference)} | settings


def _with_options(kind: str, component: Any, options: Mapping[str, Any]) -> Any:
    if isinstance(component, type):
        return component(**options)
    if not options:
        return component
    label = f"{kind} '{label_of(kind, component)}'"
    if not is_dataclass(cls := type(component)):
        raise Error(f"The {label} is not a dataclass, so it has no options to vary.")
    present = {name: getattr(component, name) for name in option_fields(cls)}
    return construct(cls, present | dict(options), label)
