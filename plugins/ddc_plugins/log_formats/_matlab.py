"""MATLAB files: matrices, structures, logs of Simulink and dSPACE, iddata objects and tables."""

import re
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, ClassVar, NamedTuple

import numpy as np

from ddc_plugins.log_formats._hdf5 import require_plain_and_small
from ddc_plugins.log_formats._isolation import HOW_TO_INSTALL, is_installed, isolated, require_extra
from ddc_plugins.log_formats._modelica import (
    is_modelica_result,
    is_saved_again,
    read_modelica_result,
)
from ddc_plugins.log_formats._stated import stated, stated_in_fields
from ddc_plugins.log_formats._variables import (
    Column,
    Contents,
    Variables,
    columns_of,
    table_of_contents,
)
from framework import Error
from framework.contracts import Traits
from framework.logs import Heading, LogFile, Stated, Table
from framework.logs.parsing import cells_of, damaged, is_frame, printable, require_few_bytes

_HEADER, _COMPRESSED = 128, 15
# Where the header points to the part that holds tables and other objects, if there is one.
_OBJECTS, _VERSION = slice(116, 124), slice(124, 128)
_PORT = re.compile(r"(In|Out)\d+|Value|Gain")
# A vector that is shorter than this is more likely a parameter.
_SHORTEST_SIGNAL = 20
_CONVERSIONS = {
    "timeseries": "Convert it with timeseries2timetable",
    "Simulink.SimulationData.Dataset": "Convert it with extractTimetable",
    "Simulink.SimulationOutput": "Save its signals as timetables, or as structures with time",
}


class _Object(NamedTuple):
    kind: str
    fields: dict[str, Any]


@dataclass
class Matlab:
    """A MATLAB file. Tables, other objects and the format 7.3 need the extra `logs`."""

    traits: ClassVar = Traits(precedence=-2)

    def recognises(self, file: LogFile) -> bool:
        # MATLAB's format 4 has no signature.
        is_version_4 = file.path.suffix.lower() == ".mat" and b"\0\0" in file.head[:4]
        return (
            is_version_4
            or is_modelica_result(file)
            or file.head.startswith((b"MATLAB 5.0", b"MATLAB 7.3"))
        )

    def read(self, file: LogFile) -> Table:
        if not is_modelica_result(file):
            contents = read_mat(file.open(), file.path)
            if not is_saved_again(contents):
                return table_of_contents(contents, file.reading, "a MATLAB file")
        contents = isolated(read_modelica_result, file.path, file.reading.names)
        return table_of_contents(contents, file.reading, "a Modelica result file")


def read_mat(file: BinaryIO, path: Path) -> Contents:
    head = file.read(_HEADER)
    if head.startswith(b"MATLAB 7.3") or head[_VERSION] in (b"\0\2IM", b"\2\0MI"):
        require_extra("matio", "in MATLAB's format 7.3, unlike a file from save -v7")
        return isolated(_read_with_objects, path, True)
    if not head.startswith(b"MATLAB"):
        return isolated(_read_plain, path, "")
    require_few_bytes(_unpacked_size(file, "<" if head.endswith(b"IM") else ">"), " unpacked")
    if not head[_OBJECTS].strip(b"\0 "):
        return isolated(_read_plain, path, "")
    if not is_installed("matio"):
        why = f"Its tables and other objects need the extra 'logs'. {HOW_TO_INSTALL}."
        return isolated(_read_plain, path, why)
    try:
        return isolated(_read_with_objects, path, False)
    except Error as error:
        return isolated(_read_plain, path, f"Its tables and other objects were left out. {error}")


def _unpacked_size(file: BinaryIO, order: str) -> int:
    """Each variable starts with its type and size. A compressed one holds a second such tag."""
    total = 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        if kind == _COMPRESSED:
            _, size = struct.unpack(
                f"{order}II", zlib.decompressobj().decompress(file.read(512), 8)
            )
        total += size
        file.seek(end)
    return total


def _read_plain(path: Path, note: str) -> Contents:
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque

    with path.open("rb") as file:
        loaded: dict[str, Any] = loadmat(file)  # type: ignore[arg-type]
    readable = {name: each for name, each in loaded.items() if not isinstance(each, MatlabOpaque)}
    return _contents(readable, [note] * bool(note))


def _read_with_objects(path: Path, is_hdf5: bool) -> Contents:
    from matio import load_from_mat

    try:
        if is_hdf5:
            require_plain_and_small(path)
        return _contents(load_from_mat(path, add_table_attrs=True), [])
    except (OSError, ValueError, NotImplementedError) as error:
        raise Error(f"{damaged(error)} Save only the signals, with save -v7.") from None


def _contents(loaded: Mapping[str, Any], notes: list[str]) -> Contents:
    variables = Variables(notes=notes)
    fields = {name: _plain(each) for name, each in loaded.items() if not name.startswith("__")}
    _add_fields(variables, fields, "", ())
    return variables.contents()


def _plain(value: Any) -> Any:
    """Return a structure as a dict, and a cell or structure array as a list or its one element."""
    if hasattr(value, "properties") and hasattr(value, "classname"):
        own = value.properties if value.classname == "iddata" else {}
        # A class may keep a property under its name with an underscore.
        return _Object(value.classname, {k.rstrip("_"): _plain(v) for k, v in own.items()})
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "OVUT":
        return value
    if value.dtype.names:
        items = [{k: _plain(each[k]) for k in value.dtype.names} for each in value.ravel()]
        if (kind := getattr(value, "classname", None)) and items:
            return _Object(kind, items[0])
    else:
        items = [_plain(each) for each in value.ravel().tolist()]
    return items[0] if len(items) == 1 else "" if value.dtype.kind == "U" and not items else items


def _add_fields(
    variables: Variables, fields: Mapping[str, Any], prefix: str, outer: tuple[Stated, ...]
) -> None:
    like = Column(Heading(stated=stated_in_fields(fields) or outer), ())
    signals = _listed(fields.get("signals"))
    if "time" in fields and signals and all(isinstance(s, dict) and "values" in s for s in signals):
        _add_simulink(variables, fields["time"], signals, prefix, like)
        return
    if {"OutputData", "InputData", "Ts"} <= fields.keys() and isinstance(
        fields["OutputData"], list
    ):
        _add_iddata(variables, fields, prefix)
        return
    if all(map(_holds_data, [fields.get("X"), fields.get("Y")])):
        _add_dspace(variables, fields, prefix, like)
        fields = {name: value for name, value in fields.items() if name not in ("X", "Y")}
    for name, value in fields.items():
        if isinstance(value, dict):
            _add_fields(variables, value, f"{prefix}{name}.", like.heading.stated)
        elif isinstance(value, np.ndarray):
            variables.add(prefix + name, value, like)
        elif is_frame(value):
            _add_table(variables, value, f"{prefix}{name}.", like.heading.stated)
        elif isinstance(value, _Object) and value.kind == "iddata":
            _add_iddata(variables, value.fields, f"{prefix}{name}.")
        elif isinstance(value, _Object) and value.kind in _CONVERSIONS:
            variables.notes.append(
                f"'{printable(prefix + name)}' is a {value.kind} object, which is not read. "
                f"{_CONVERSIONS[value.kind]} in MATLAB."
            )
        elif isinstance(value, list) and len(value) > 2 and all(isinstance(e, str) for e in value):
            variables.nested.append(
                Column(Heading.of(prefix + name)._replace(aliases=(name,)), value)
            )
        elif isinstance(value, list) and _holds_data(value):
            variables.nested += _named_signals(value, f"{prefix}{name}", like.heading, [])
        elif isinstance(value, list) and any(map(_holds_a_signal, value)):
            variables.notes.append(
                f"'{printable(prefix + name)}' is an array of structures or cells, and was left "
                "out. Save its signals as vectors."
            )


def _holds_data(value: Any) -> bool:
    items = _listed(value)
    return bool(items) and all(
        isinstance(each, dict) and isinstance(each.get("Data"), np.ndarray) for each in items
    )


def _holds_a_signal(value: Any) -> bool:
    items = value.values() if isinstance(value, dict) else [value]
    return any(isinstance(each, np.ndarray) and each.size >= _SHORTEST_SIGNAL for each in items)


def _add_dspace(variables: Variables, fields: Mapping[str, Any], prefix: str, like: Column) -> None:
    """ControlDesk has a time in X for each raster, and XIndex says which one a signal of Y has."""
    times, clocks = _listed(fields["X"]), []
    for number, each in enumerate(times, 1):
        name = f"{prefix}X{f'({number})' * (len(times) > 1)}.Data"
        heading = Heading(unit=_text(each, "Unit") or "s", aliases=("time",) * (number == 1))
        clocks.append(variables.add(name, each["Data"], Column(heading, ())))
    signals = _named_signals(_listed(fields["Y"]), f"{prefix}Y", like.heading, clocks)
    if isinstance(fields["Y"], list):
        variables.nested += signals
    else:
        for each in signals:
            aliases = (each.heading.name, *each.heading.aliases)
            own = replace(each, heading=each.heading._replace(aliases=aliases))
            variables.add(f"{prefix}Y.Data", fields["Y"]["Data"], own)


def _named_signals(
    items: Sequence[Mapping[str, Any]], array: str, like: Heading, clocks: Sequence[Column | None]
) -> list[Column]:
    """Blocks of a model often share a name, such as In1. Their paths then tell them apart."""
    names, columns = [_text(each, "Name") for each in items], []
    for number, (name, each) in enumerate(zip(names, items, strict=True), 1):
        path, indexed = _text(each, "Path"), f"{array}({number}).Data"
        block = "/".join(filter(None, [path.rpartition("/")[2], name]))
        is_plain = names.count(name) == 1 and not _PORT.fullmatch(name)
        heading = Heading.of((name if is_plain else block) or indexed, _text(each, "Unit") or None)
        aliases = (name, block, f"{path}/{name}", indexed, indexed.partition(".")[2])
        heading = heading._replace(aliases=tuple(filter(None, aliases)), stated=like.stated)
        raster = np.ravel(each.get("XIndex", 1))
        clock = dict(enumerate(clocks, 1)).get(raster[0] if raster.size else 1)
        if (values := each["Data"].squeeze()).dtype.kind not in "fiub" or not values.size:
            continue
        if values.ndim == 1:
            columns.append(Column(heading, values, clock))
        elif values.ndim == 2:
            matrix = values.T if values.shape[1] > len(values) else values
            columns += columns_of(heading.name, matrix, Column(heading, (), clock))
    return columns


def _text(fields: Mapping[str, Any], name: str) -> str:
    return text.strip() if isinstance(text := fields.get(name), str) else ""


def _add_simulink(
    variables: Variables, time: Any, signals: Sequence[Mapping[str, Any]], prefix: str, like: Column
) -> None:
    """A signal is chosen by its label, or as MATLAB would index it."""
    clock = variables.add(f"{prefix}time", np.asarray(time), like)
    for number, signal in enumerate(signals, 1):
        label = signal.get("label") if isinstance(signal.get("label"), str) else ""
        labels = [label.strip("<>"), prefix + label.strip("<>")] if label else []
        values, indexed = np.asarray(signal["values"]).squeeze(), f"signals({number}).values"
        aliases = (*labels, prefix + indexed, indexed, *[prefix[:-1]] * (len(signals) == 1))
        own = Column(like.heading._replace(aliases=aliases), (), clock)
        if len(signals) == 1:
            variables.add(f"{prefix}signals.values", values, own)
        elif values.ndim == 1:
            title = Heading.of(labels[0] if labels else f"{prefix}signals_{number}")
            heading = title._replace(
                aliases=(*aliases, f"signals_{number}"), stated=own.heading.stated
            )
            variables.nested.append(Column(heading, values, clock))
        elif values.ndim == 2:
            name = labels[0] if labels else f"{prefix}signals_{number}"
            matrix = values.T if values.shape[1] > len(values) else values
            variables.nested += columns_of(name, matrix, own)


def _add_iddata(variables: Variables, fields: Mapping[str, Any], prefix: str) -> None:
    """Its experiments follow each other. A channel without a name is u1 or y1, and so on."""
    if str(fields.get("Domain", "")).lower().startswith("freq") or "OutputData" not in fields:
        variables.notes.append(f"The iddata object '{prefix[:-1]}' holds no signals over time.")
        return
    unit = fields.get("TimeUnit")
    unit = unit if isinstance(unit, str) else ""
    periods = [float(each.item()) for each in _listed(fields.get("Ts")) if np.size(each) == 1]
    settings = tuple(filter(None, (stated("Ts", each, unit) for each in periods)))
    clock = None
    if not settings and (instants := _listed(fields.get("SamplingInstants"))):
        heading = Heading.of(f"{prefix}SamplingInstants", unit or "s")._replace(aliases=("time",))
        clock = Column(heading, np.concatenate([np.ravel(each) for each in instants]))
        variables.nested += [clock] * bool(len(clock.cells))
    for side, letter in (("Input", "u"), ("Output", "y")):
        parts = [each for each in _listed(fields.get(f"{side}Data")) if np.size(each)]
        runs = (np.cumsum([len(each) for each in parts])[:-1] + 1).tolist()
        names, units = (_listed(fields.get(side + each)) for each in ("Name", "Unit"))
        for i, cells in enumerate(np.vstack(parts).T if parts else ()):
            name = names[i] if i < len(names) and names[i] else f"{letter}{i + 1}"
            heading = Heading.of(prefix + name, units[i] or None if i < len(units) else None)
            general = (letter, f"{side}Data") if parts[0].shape[1] == 1 else ()
            aliases = [name, f"{letter}{i + 1}", *general]
            heading = heading._replace(
                aliases=(*aliases, *(prefix + each for each in aliases)),
                variable=f"{side}Data" * (not general),
                stated=settings,
            )
            variables.nested.append(Column(heading, cells, clock, runs))


def _add_table(variables: Variables, frame: Any, prefix: str, outer: tuple[Stated, ...]) -> None:
    def heading(title: object, unit: str = "") -> Heading:
        aliases = (Heading.of(title).name,)
        return Heading.of(f"{prefix}{title}", unit or None)._replace(aliases=aliases, stated=outer)

    clock = None
    if frame.index.dtype.kind in "mM":
        clock = Column(heading(frame.index.name), cells_of(frame.index))
        variables.nested.append(clock)
    units = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or []
    units = units if len(units) == len(frame.columns) else [""] * len(frame.columns)
    for (title, column), unit in zip(frame.items(), units, strict=True):
        cells = cells_of(column)
        if isinstance(cells, np.ndarray) or all(isinstance(each, str | None) for each in cells):
            variables.nested.append(Column(heading(title, unit), cells, clock))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]
