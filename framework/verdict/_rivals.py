"""The controllers that stand beside a design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from framework._components.defaults import usable_suggestions
from framework._components.description import options_of
from framework._errors import Error
from framework._experiment.log_study import Rivals
from framework._messages import Message, Setting, with_settings
from framework._registry.components import create, installed, label_of, lookup
from framework._registry.traits import traits_of
from framework.verdict._fitting import fit_controller
from framework.verdict._judge import Judge, Judged


@dataclass(frozen=True)
class Compared:
    """The rivals of a design, from ``rivals_of``."""

    judged: Mapping[str, Judged] = field(default_factory=dict)
    choices: Mapping[str, Sequence[Setting]] = field(default_factory=dict)
    """By its name in the report, the settings that choose each."""
    common: Sequence[str] = ()
    """The options of the design that its rivals follow."""
    notes: Sequence[str] = ()

    def addressed(self, name: str, text: str) -> Message:
        """Return a rival's message, with its own options so that they do not go to the design."""

        def readdressed(setting: Setting) -> Message:
            if setting.group != "controller" or setting.option in ("", *self.common):
                return Message(setting)
            if setting.value is ...:
                return Message(f"the option {setting.option} of ", self.choices[name][0])
            others = (each for each in self.choices[name] if each.option != setting.option)
            return Message(*others, setting)

        return with_settings(text, readdressed)


def rivals_of(design: Judged, rivals: Rivals, judge: Judge) -> Compared:
    """Fit and judge the rivals of a design like the design itself. Only a square plant has any.

    Args:
        design: The result of ``Judge.judged``.
        rivals: Such as ``LogStudy.rivals``. One of the design's own kind is left out.
        judge: The judge of the design.
    """
    controller, known = design.controller, [*design.fitted.known, judge.models]
    shared = {name: getattr(controller, name, None) for name in rivals.shared}
    shared |= {k: v[0] for k, v in shared.items() if isinstance(v, list) and len(v) == 1}
    given = {key: value for key, value in shared.items() if value is not None}
    judged: dict[str, Judged] = {}
    choices: dict[str, list[Setting]] = {}
    refused: dict[str, dict[str, Error]] = {}
    lineup = (judge.models.rigid_body and rivals.of_an_axis) or rivals.controllers
    if not judge.tests.is_single:
        is_square = len(judge.tests.load) == len(judge.tests.set_point)
        # Separate loops would hold every output at a set point, which is another task.
        has_rival = not (design.pid_loops or traits_of(controller).without_set_point)
        lineup = rivals.of_several_loops if is_square and has_rival else {}
    for label, (name, options) in lineup.items():
        if name not in installed()["controller"] or name == label_of("controller", controller):
            continue
        own = (Setting("controller", option, value) for option, value in options.items())
        choices[label] = [Setting("controller", value=name), *own]
        try:
            usable = usable_suggestions(lookup("controller", name), given)
            rival = create("controller", name, **{**usable, **options})
            fitted = fit_controller(rival, judge.learned_from, known)
            judged[label], known = judge.judged(fitted, simulate=False), list(fitted.known)
        except Error as error:
            refused.setdefault(str(error), {})[label] = error
    common = [name for name in rivals.shared if name in options_of(controller)]
    compared, notes = Compared(judged, choices, common), []
    for errors in refused.values():
        label, error_ = next(iter(errors.items()))
        reason = compared.addressed(label, Message(error_))
        notes.append(f"There is no {' or '.join(errors)} to compare with. " + reason)
    return Compared(judged, choices, common, notes)
