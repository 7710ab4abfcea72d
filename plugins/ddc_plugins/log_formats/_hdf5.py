"""HDF5 files. A dataset is named by its path, or by its own name if no other has it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.log_formats._isolation import isolated, require_extra
from ddc_plugins.log_formats._stated import is_setting, stated_in_fields
from ddc_plugins.log_formats._variables import Column, Contents, Variables, table_of_contents
from framework import Error
from framework.contracts import Traits
from framework.logs import Heading, LogFile, Stated, Table
from framework.logs.parsing import require_few_bytes


@dataclass
class HDF5:
    """An HDF5 or netCDF 4 file. It needs the extra `logs`."""

    # MATLAB's format 7.3 is HDF5, and an archive may hold this signature at those places.
    traits: ClassVar = Traits(precedence=-4)

    def recognises(self, file: LogFile) -> bool:
        # A block of the user's own may come first.
        starts = (0, 512, 1024, 2048, 4096)
        return any(file.head.startswith(b"\x89HDF\r\n", start) for start in starts)

    def read(self, file: LogFile) -> Table:
        require_extra("h5py", "an HDF5 file")
        return table_of_contents(isolated(read_hdf5, file.path), file.reading, "an HDF5 file")


def require_plain_and_small(path: Path) -> None:
    """Its datasets may unpack to any size, or take their numbers from other files."""
    import h5py

    size, links = 0, {}
    with h5py.File(path, "r") as file:
        file.visititems_links(lambda name, link: links.update({name: link}))
        items = (file[name] for name, link in links.items() if isinstance(link, h5py.HardLink))
        elsewhere = any(isinstance(link, h5py.ExternalLink) for link in links.values())
        for each in items:
            if isinstance(each, h5py.Dataset):
                elsewhere |= bool(each.external or each.is_virtual)
                size += max(each.size or 0, math.prod(each.chunks or [0])) * each.dtype.itemsize
    if elsewhere:
        raise Error("It takes data from other files. Save one that holds them all itself.")
    require_few_bytes(size, " unpacked")


def read_hdf5(path: Path) -> Contents:
    import h5py

    require_plain_and_small(path)
    variables = Variables()
    with h5py.File(path, "r") as file:
        _add_group(variables, file, (), set())
    return variables.contents()


def _add_group(variables: Variables, group: Any, outer: tuple[Stated, ...], seen: set[Any]) -> None:
    import h5py

    seen.add(group.id)
    items = {
        k: v
        for k in group
        if isinstance(group.get(k, getlink=True), h5py.HardLink)
        for v in [group[k]]
    }
    datasets = {name: each for name, each in items.items() if isinstance(each, h5py.Dataset)}
    scalars = {k: v[()] for k, v in datasets.items() if is_setting(k) and v.size == 1}
    stated = stated_in_fields({**_attributes(group), **scalars}) or outer
    if _attributes(group).get("pandas_type") == "frame":
        _add_frame(variables, group, stated)
        return
    for item in items.values():
        if isinstance(item, h5py.Group) and item.id not in seen:
            _add_group(variables, item, stated, seen)
        elif isinstance(item, h5py.Dataset) and item.size and item.shape:
            _add_dataset(variables, item, stated)


def _add_dataset(variables: Variables, dataset: Any, outer: tuple[Stated, ...]) -> None:
    attributes, values, name = _attributes(dataset), dataset[()], dataset.name.lstrip("/")
    unit = next((str(v) for k, v in attributes.items() if k.lower() in ("unit", "units")), "")
    like = Heading(unit=unit, stated=stated_in_fields(attributes) or outer)
    for field in values.dtype.names or [None]:
        title = name if field is None else f"{name}/{field}"
        heading = like._replace(aliases=(title.rpartition("/")[2], title.replace("/", ".")))
        own = values if field is None else values[field]
        if own.dtype.kind not in "SO":
            variables.add(title, _unpacked(own, attributes), Column(heading, ()))
        elif own.ndim == 1 and all(isinstance(each, bytes) for each in own):
            heading = Heading.of(title)._replace(aliases=heading.aliases)
            variables.nested.append(Column(heading, list(map(_text, own))))


def _unpacked(values: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    """netCDF files are HDF5, and may store a signal as scaled whole numbers."""
    if not attributes.keys() & {"scale_factor", "add_offset", "_FillValue"}:
        return values
    scaled = values * np.float64(attributes.get("scale_factor", 1)) + attributes.get(
        "add_offset", 0
    )
    return np.where(values == attributes.get("_FillValue", math.nan), math.nan, scaled)


def _add_frame(variables: Variables, group: Any, stated: tuple[Stated, ...]) -> None:
    """pandas stores the columns of each type as one block, and the index as axis1."""
    for block in range(int(group.attrs["nblocks"])):
        names, values = group[f"block{block}_items"][()], group[f"block{block}_values"]
        kind = str(_attributes(values).get("value_type", ""))
        if values.ndim == 2 and values.dtype.kind in "fiub":
            for name, cells in zip(names, values[()].T, strict=True):
                heading = Heading.of(_text(name))._replace(stated=stated)
                variables.nested.append(Column(heading, _typed(cells, kind)))
    about = _attributes(index := group["axis1"])
    name = about.get("name")
    heading = Heading.of(name if isinstance(name, str) and name != "N." else "index")
    if index.dtype.kind in "fi":
        variables.nested.append(Column(heading, _typed(index[()], str(about.get("kind")))))


def _typed(cells: NDArray[Any], kind: str) -> NDArray[Any]:
    """Times are stored as counts, of nanoseconds unless their type says otherwise."""
    name, _, unit = kind.partition("[")
    is_time = name in ("datetime64", "timedelta64")
    return (
        cells.astype(f"{name}[{unit.strip(']').partition(',')[0] or 'ns'}]") if is_time else cells
    )


def _attributes(item: Any) -> dict[str, Any]:
    """Return those that are one number or one text."""
    found = {}
    for name in item.attrs:
        try:
            value = np.asarray(item.attrs[name])
        except (OSError, TypeError):
            continue
        if value.size == 1 and value.dtype.kind in "fiuSUO":
            found[name] = _text(value.item()) if value.dtype.kind in "SUO" else value.item()
    return found


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
