"""What an FMU's file says of itself: its kind, its binary and its variables."""

import difflib
import itertools
import math
import sys
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

import framework
from framework import Channel
from framework.reporting import counted

_MOST_LISTED = 20


class Variable(NamedTuple):
    """One of the model's variables, which in FMI 3 may be an array. Its aliases equal it."""

    reference: int
    type: str
    """As in the names of the functions that get and set it, such as "Real" or "Float64"."""
    size: int

    @property
    def is_float(self) -> bool:
        return self.type in ("Real", "Float32", "Float64")


class Element(NamedTuple):
    """One number of a variable."""

    variable: Variable
    position: int
    channel: Channel


class FMUFile:
    def __init__(self, path: str) -> None:
        import fmpy

        self.path = Path(path).expanduser().absolute()
        if not self.path.is_file():
            raise framework.Error(f"There is no file {path}.")
        if self.path.suffix.lower() != ".fmu" or not zipfile.is_zipfile(self.path):
            raise framework.Error(f"{path} is no FMU, which is a zip archive named *.fmu.")
        try:
            # Many tools write descriptions that work, but that the schema would refuse.
            self.description = about = fmpy.read_model_description(self.path, validate=False)
        except Exception as error:  # The library raises plain exceptions.
            raise framework.Error(
                f"The model description in {path} cannot be read: {error}"
            ) from error
        self.is_fmi_3 = about.fmiVersion.startswith("3")
        if not (self.is_fmi_3 or about.fmiVersion.startswith("2")):
            raise framework.Error(
                f"{path} follows FMI {about.fmiVersion}. Export it for FMI 2 or 3."
            )
        if about.coSimulation is None:
            kind = "model exchange" if about.modelExchange else "scheduled execution"
            raise framework.Error(
                f"{path} is an FMU for {kind}, which has no solver of its own. Export it for "
                "co-simulation."
            )
        self._require_binary(fmpy.platform_tuple if self.is_fmi_3 else fmpy.platform)
        if any(each.type.startswith("UInt") for each in about.modelVariables):
            self._read_unsigned_limits()

    def _read_unsigned_limits(self) -> None:
        """FMPy leaves them out."""
        with zipfile.ZipFile(self.path) as archive:
            root = ElementTree.fromstring(archive.read("modelDescription.xml"))
        written = {each.get("valueReference"): each for each in root.iterfind("ModelVariables/*")}
        for each in self.description.modelVariables:
            element = written.get(str(each.valueReference))
            if each.type.startswith("UInt") and element is not None:
                each.min, each.max = element.get("min"), element.get("max")

    def _require_binary(self, platform: str) -> None:
        with zipfile.ZipFile(self.path) as archive:
            names = [Path(each).parts for each in archive.namelist() if not each.endswith("/")]
        stem = self.description.coSimulation.modelIdentifier
        binaries = [each for each in names if len(each) == 3 and each[0] == "binaries"]
        found = sorted({folder for _, folder, name in binaries if Path(name).stem == stem})
        if platform not in found:
            has_sources = any(each[0] == "sources" and each[-1].endswith(".c") for each in names)
            others = f"only for {', '.join(found)}" if found else "nor for any other"
            raise framework.Error(
                f"{self.path.name} has no binary for this system ({platform}), {others}. Export it "
                f"on such a system{', or build its sources with fmpy compile' * has_sources}."
            )

    def channels(self, causality: str, names: Sequence[str] | None) -> list[Element]:
        """Return the numbers of these names, or else all that have the causality.

        Any numeric variable can be an output. The name of an array stands for all its elements.
        A variable with aliases has the first of its names, unless another one is given.
        """
        numeric = [each for each in self.description.modelVariables if _is_numeric(each)]
        usual = [each for each in numeric if each.causality == causality]
        if causality == "input":
            numeric = usual = [each for each in usual if self._variable(each).is_float]
        if not (names or usual):
            raise framework.Error(f"{self.path.name} has no {causality} that is a real number.")
        by_name = {each.name: each for each in numeric}
        first = {self._variable(each): each.name for each in reversed(usual)}
        distinct = [each.name for each in usual if first[self._variable(each)] == each.name]
        chosen: list[Element] = []
        for name in names or distinct:
            whole = by_name.get(name) or by_name.get(name.rpartition("[")[0])
            every = _elements(whole, self._variable(whole)) if whole else []
            elements = [each for each in every if whole and name in (whole.name, each.channel.name)]
            if not elements:
                raise self._unknown(causality, name, distinct, list(by_name))
            chosen += elements
        if causality == "input":
            for one, other in itertools.combinations(chosen, 2):
                if (one.variable, one.position) == (other.variable, other.position):
                    raise self._one_variable(one.channel.name, other.channel.name)
        return chosen

    def parameters(self, given: Mapping[str, Any]) -> list[tuple[Variable, list[Any]]]:
        """Return the variables that are set before the start, with the values in their types."""
        settable = {
            each.name: each
            for each in self.description.modelVariables
            if each.start is not None
            and each.variability != "constant"
            and each.causality != "structuralParameter"
            and each.type != "Binary"
        }
        found = {}
        for name, value in given.items():
            if name not in settable:
                usual = [k for k, each in settable.items() if each.causality == "parameter"]
                raise self._unknown("parameter", name, usual, list(settable))
            variable = self._variable(settable[name])
            found[name] = variable, _values(settable[name], variable, value)
        for one, other in itertools.combinations(found, 2):
            if found[one][0] == found[other][0] and found[one] != found[other]:
                raise self._one_variable(one, other)
        return list(found.values())

    def _variable(self, found: Any) -> Variable:
        # An enumeration is passed as a whole number.
        whole = "Int64" if self.is_fmi_3 else "Integer"
        kind = whole if found.type == "Enumeration" else found.type
        return Variable(found.valueReference, kind, math.prod(found.shape or ()))

    def _one_variable(self, name: str, other: str) -> framework.Error:
        return framework.Error(
            f"'{name}' and '{other}' are one variable of {self.path.name}, so it cannot be set "
            "under both names."
        )

    def _unknown(self, kind: str, name: str, usual: list[str], valid: list[str]) -> framework.Error:
        nearest = difflib.get_close_matches(name, valid, n=1)
        listing = ", ".join(usual[:_MOST_LISTED]) + ", ..." * (len(usual) > _MOST_LISTED)
        return framework.Error(
            f"{self.path.name} has no {kind} '{name}'."
            + (f" Did you mean '{nearest[0]}'?" if nearest else "")
            + (f" Its {kind}s are {listing}." if usual else "")
        )


def _is_numeric(found: Any) -> bool:
    return found.type not in ("String", "Binary", "Clock")


def _values(found: Any, variable: Variable, given: Any) -> list[Any]:
    values = np.ravel(np.array(given, object)).tolist()
    values = values * variable.size if len(values) == 1 else values
    if variable.type == "String":
        return list(map(str, values))
    low, high = _range(found, variable)
    items = {each.name: int(each.value) for each in getattr(found.declaredType, "items", ())}
    items = {name: value for name, value in items.items() if low <= value <= high}
    values = [items.get(each, each) if isinstance(each, str) else each for each in values]
    is_valid = len(values) == variable.size and all(
        isinstance(each, int | float)
        and low <= each <= high
        and abs(each) <= sys.float_info.max
        and (variable.is_float or each == int(each))
        and (not items or each in items.values())
        for each in values
    )
    if not is_valid:
        form = "g" if variable.is_float else ""
        listing = ", ".join(f"{value} ({name})" for name, value in items.items())
        allowed = f"out of {listing}" if items else f"from {low:{form}} to {high:{form}}"
        raise framework.Error(
            f"The parameter '{found.name}' takes {counted(variable.size, 'value')} of the type "
            f"{found.type} {allowed}, and not {given!r}."
        )
    return [float(each) if variable.is_float else int(each) for each in values]


def _range(found: Any, variable: Variable) -> tuple[float, float]:
    """Return the limits within what the type can hold. Beyond that, a value would wrap around."""
    if variable.type == "Boolean":
        return 0, 1
    low, high = _limits(found)
    if variable.is_float:
        most = float(np.finfo(np.float32).max) if variable.type == "Float32" else math.inf
        return max(low, -most), min(high, most)
    held = np.iinfo("int32" if variable.type == "Integer" else variable.type.lower())
    return int(max(held.min, low)), int(min(held.max, high))


def _own_or_declared(found: Any, attribute: str) -> Any:
    return getattr(found, attribute) or getattr(found.declaredType, attribute, None)


def _limits(found: Any) -> tuple[float, float]:
    """Some tools write the largest float for no limit."""
    low, high = (float(_own_or_declared(found, each) or "nan") for each in ("min", "max"))
    return (low if low > -1e30 else -math.inf), (high if high < 1e30 else math.inf)


def _elements(found: Any, variable: Variable) -> list[Element]:
    unit, (low, high) = _own_or_declared(found, "unit"), _limits(found)
    is_input = found.causality == "input" and variable.is_float
    starts = np.resize(
        [float(each) for each in (found.start or "0").split()] if is_input else [0], variable.size
    )
    elements = []
    for position, index in enumerate(np.ndindex(*found.shape or ())):
        name = found.name + (f"[{','.join(str(i + 1) for i in index)}]" if index else "")
        nominal = min(max(float(starts[position]), low), high)
        channel = Channel(name, unit or "", low=low, high=high, nominal=nominal)
        elements.append(
            Element(variable, position, channel if is_input else Channel(name, unit or ""))
        )
    return elements
