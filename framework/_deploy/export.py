"""Handing a controller's law to the exporters."""

import functools
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from framework._components.capabilities import supports
from framework._components.extras import (
    Exportable,
    HasConstrainedLaw,
    HasPidLoops,
    HasServoLaw,
    schedule_of,
)
from framework._components.protocols import Controller
from framework._deploy.storage import replacing
from framework._errors import Error
from framework._laws import ExportedLaw
from framework._messages import Message, collected_warnings, fault_in_words
from framework._registry.components import create, label_of
from framework._registry.traits import traits_of


class Exporter(Protocol):
    """A way to write a controller for its target, such as a language or a device."""

    def accepts(self, law: ExportedLaw, /) -> bool:
        """Return whether it writes laws of this kind. Any other is passed over in silence."""

    def files(self, law: ExportedLaw, /) -> Mapping[str, str | bytes]:
        """Return the contents by the names of the files, which have no folder.

        The user is shown each warning that it gives, and the reason in a ``framework.Error``.
        """


class Exports(NamedTuple):
    """What the exporters made of a controller."""

    files: Mapping[str, str | bytes]
    """The contents by the names of the files."""
    notes: Sequence[str]
    """Sentences that say why a file is missing, or what is doubtful about one."""


def exported_law(controller: Controller, remarks: Sequence[str] = ()) -> ExportedLaw:
    """Return a fitted controller's law in every form that it offers.

    Args:
        controller: A fitted or a loaded controller.
        remarks: Paragraphs for the top of each file, such as the verdict.

    Raises:
        Error: The controller has no explicit law, or one that is not finite.

    Example:
        >>> law = exported_law(create("controller", "pid", kp=2, ti=10, dt=0.1))
        >>> law.name, law.pid_loops[0].gains.ki
        ('pid', 0.2)
    """
    name = label_of("controller", controller)
    if not supports(controller, Exportable):
        raise Error(f"The controller '{name}' cannot be exported: it has no explicit law.")
    law = controller.explicit_law()
    if not all(
        np.isfinite(each).all() for each in (law.expected, law.output, law.update, law.rest)
    ):
        raise Error(f"The law of the controller '{name}' is not finite, so it cannot be exported.")
    loops = controller.pid_loops() if supports(controller, HasPidLoops) else ()
    constrained = None
    if supports(controller, HasConstrainedLaw):
        constrained = functools.cache(functools.partial(controller.constrained_law, law))
    return ExportedLaw(
        name=name,
        explicit=law,
        pid_loops=tuple(loops) if all(each.is_exact for each in loops) else (),
        constrained=constrained,
        remarks=tuple(remarks),
        scheduled=schedule_of(controller),
        servo=controller.servo_law() if supports(controller, HasServoLaw) else None,
    )


def export_files(
    controller: Controller, exporters: Mapping[str, Exporter], remarks: Sequence[str] = ()
) -> Exports:
    """Return the files of every exporter that accepts the controller. No failure is raised.

    Args:
        controller: A fitted or a loaded controller.
        exporters: By their names, as ``framework.create_all("exporter")`` gives them.
        remarks: Paragraphs for the top of each file, such as the verdict.

    Example:
        >>> pid = create("controller", "pid", kp=2, dt=0.1)
        >>> list(export_files(pid, {"c": create("exporter", "c")}).files)
        ['controller.c']
    """
    try:
        law = exported_law(controller, remarks)
    except Error as error:
        return Exports({}, [Message("No file is exported. ", error)])
    files: dict[str, str | bytes] = {}
    notes: dict[str, str] = {}
    for name, exporter in exporters.items():
        try:
            if law.scheduled and not traits_of(exporter).writes_schedules:
                raise Error("The controller is scheduled, and it cannot write a schedule.")
            with collected_warnings() as doubts:
                own = checked_files(exporter.files(law)) if exporter.accepts(law) else {}
        except Exception as error:  # The design must outlast an exporter's fault.
            notes[name] = Message(f"The exporter '{name}' wrote nothing. ", fault_in_words(error))
            continue
        own = {f"{name}_{file}" if file in files else file: each for file, each in own.items()}
        files |= own
        for doubt in map(Message, doubts):
            notes.setdefault(doubt, f"{', '.join(own) or name}: " + doubt)
    return Exports(files, list(notes.values()))


def checked_files(files: Mapping[str, str | bytes]) -> dict[str, str | bytes]:
    for name, content in files.items():
        if not re.fullmatch(r"\w[\w.-]*", name):
            raise Error(f"The name {name!r} may hold only letters, digits, _, - and dots.")
        if not isinstance(content, str | bytes):
            raise Error(f"The content of {name} must be a text or bytes.")
    return dict(files)


def export_c(
    controller: Controller,
    path: str | os.PathLike[str],
    prefix: str = "ddc",
    *,
    constrained: bool = False,
    real: Literal["double", "float"] = "double",
) -> None:
    """Write a fitted controller as a C99 file that needs no library and allocates nothing.

    The comment at its top says how to call it, and how much RAM and flash it needs.

    Args:
        controller: A fitted or a loaded controller.
        path: The file to write.
        prefix: Every name in the file starts with this.
        constrained: Solve a predictive controller's quadratic program at every step, as Python
            does. Otherwise its unconstrained optimum is clipped. A PID's file is the same in both.
        real: The type to compute in, "double" or "float". An 8-bit AVR has only float.
    """
    name, options = ("constrained_c", {"most_entries": None}) if constrained else ("c", {})
    exporter = create("exporter", name, prefix=prefix, real=real, **options)
    with collected_warnings() as doubts:
        (source,) = exporter.files(exported_law(controller)).values()
    with replacing(path) as file:
        file.write(source.encode("ascii"))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
