"""The identifier `auto`, which compares the models of other installed identifiers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeVar

from pydantic import Field

from framework import Identifier, create
from framework.contracts import FitsResponses, RefinesModels, installed_with
from framework.identification import Estimate, Identification, ScreenedLog, estimates_of
from framework.lti import modes
from framework.options import Component
from framework.reporting import label_of

T = TypeVar("T")

_LINEAR = ("process", "armax", "arx")


@dataclass(kw_only=True)
class AutomaticIdentifier(Component):
    """Runs several identifiers, and selects among their models by an information criterion."""

    among: Annotated[list[str], Field(min_length=1)] = field(default_factory=lambda: list(_LINEAR))
    """The names of installed identifiers. The first sets the time scale of the comparison."""
    nonlinear: bool | Literal["auto"] = field(default="auto", metadata={"if_missing": False})
    """Also run the installed identifiers of nonlinear models. `auto` does unless `among` is set."""
    mechanical: bool | Literal["auto"] = field(
        default="auto", metadata={"if_missing": False, "since": 3}
    )
    """Fit an axis, or resonances that those models miss, to the measured frequency response. `auto`
    does unless `among` is set."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._identifiers: list[Identifier] = [create("identifier", name) for name in self.among]

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        """Return the estimates of all of them."""
        return estimates_of(self._identifiers, log)

    def refine(self, linear: Identification) -> list[Estimate]:
        """Return the nonlinear estimates that start from these linear ones."""
        refiners = self._taking_part(RefinesModels, self.nonlinear)
        others = (each for each in refiners if not isinstance(each, AutomaticIdentifier))
        return [estimate for each in others for estimate in each.refine(linear)]

    def choose_domain(
        self,
        log: ScreenedLog,
        in_time: Callable[[], Identification],
        on_response: Callable[[Sequence[FitsResponses]], Identification | None],
    ) -> Identification:
        """Return the models on the response for an axis, or if only they explain a resonance."""
        fitters = self._taking_part(FitsResponses, self.mechanical)
        is_given = log.recordings[0].response is not None
        first = on_response([each for each in fitters if is_given or each.suits(log)])
        if first and not _misses(first):
            return first
        found = in_time()
        if first and (first.rigid_body or is_given):
            is_nearer = _misses(found) and (first.misfit or ()) < (found.misfit or ())
            return first if is_nearer or (first.rigid_body and first.rigid_body.friction) else found
        # A model in time may miss the response by a flaw of the log, for which it allows. So the
        # other is preferred only if it explains the miss, and by a resonance.
        other = on_response(fitters) if _misses(found) and not first else None
        explains = other and not _misses(other) and len(modes(other.model.poles).light())
        return other if other and explains else found

    def _taking_part(self, capability: Callable[..., T], option: bool | Literal["auto"]) -> list[T]:
        takes_all = self.among == list(_LINEAR) if option == "auto" else option
        able = installed_with("identifier", capability)
        return [each for each in able if takes_all or label_of("identifier", each) in self.among]


def _misses(found: Identification) -> bool:
    return bool(found.misfit and found.misfit.is_large)
