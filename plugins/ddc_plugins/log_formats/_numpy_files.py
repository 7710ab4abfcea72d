"""NumPy's npy and npz files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO, ClassVar

import numpy as np

from ddc_plugins.log_formats._archives import require_small_if_zipped, zipped_names
from ddc_plugins.log_formats._stated import is_setting, stated_in_fields
from ddc_plugins.log_formats._variables import Column, Contents, Variables, table_of_contents
from framework import Error
from framework.contracts import Traits
from framework.logs import Heading, LogFile, Stated, Table


@dataclass
class NumPy:
    """An npy or npz file from NumPy."""

    traits: ClassVar = Traits(precedence=-2)

    def recognises(self, file: LogFile) -> bool:
        is_npz = any(name.endswith(".npy") for name in zipped_names(file))
        return is_npz or file.head.startswith(b"\x93NUMPY")

    def read(self, file: LogFile) -> Table:
        require_small_if_zipped(file)
        return table_of_contents(read_numpy(file.open()), file.reading, "a NumPy file")


def read_numpy(file: BinaryIO) -> Contents:
    variables = Variables(rows_are_signals=False)
    try:
        loaded = np.load(file, allow_pickle=False)
        arrays = {"": loaded} if isinstance(loaded, np.ndarray) else loaded
        stated = stated_in_fields({name: arrays[name] for name in arrays if is_setting(name)})
        _add(variables, arrays, "", stated)
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise Error("It holds Python objects, which are not safe to load. Save numbers.") from None
    return variables.contents()


def _add(
    variables: Variables, arrays: Mapping[str, Any], prefix: str, stated: tuple[Stated, ...]
) -> None:
    for name, value in arrays.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            fields = {field: value[field] for field in value.dtype.names}
            _add(variables, fields, f"{prefix}{name}." if name else "", stated)
        elif isinstance(value, np.ndarray):
            variables.add(prefix + name, value, Column(Heading(stated=stated), ()))
