"""The flags with which historians mark a reading as good or bad."""

import functools
import math
import re

import numpy as np
from numpy.typing import NDArray

from framework._data.logs.table import Cells, Heading
from framework._errors import counted
from framework.arrays import Array

FLAG = re.compile(
    r"(opc|data|value)?[ _]?(quality|qualit\xe4t|status)([ _]?code)?|q|qual|flags?|validity"
    r"|(is)?[ _]?(valid|good|bad|questionable)",
    re.IGNORECASE,
)
_TRUE_IS_GOOD, _TRUE_IS_BAD = re.compile(r"valid|good"), re.compile(r"bad|questionable|invalid")
_GOOD_WORD = re.compile(r"(good|ok|valid|normal|gut).*|g")
_BAD_WORD = re.compile(
    r".*(bad|uncertain|invalid|questionable|error|fail|fault|stale|timeout|offline|schlecht).*|[bu]"
)
# The codes of cells that hold no number.
_GOOD, _BAD, _OTHER = -1.0, -2.0, -3.0
# In OPC's classic codes, these two bits are set in a good reading.
_OPC_GOOD = 192


class Flags:
    """Collects a column of flags. What its numbers mean shows only when all are known."""

    def __init__(self, heading: Heading) -> None:
        self.heading = heading
        self._codes: list[Array] = []

    def add(self, cells: Cells) -> None:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
            self._codes.append(cells.astype(np.float64))
        else:
            self._codes.append(np.array([_code(cell) for cell in cells], np.float64))

    def bad(self, notes: list[str], may_guess: bool) -> NDArray[np.bool_]:
        """Without ``may_guess``, only words and OPC's codes count."""
        codes, name = np.concatenate(self._codes), self.heading.name
        bad: NDArray[np.bool_] = (codes == _BAD) | ((codes == _OTHER) & np.any(codes == _GOOD))
        is_number = codes >= 0
        values, counts = np.unique(codes[is_number], return_counts=True)
        usual = values[np.argmax(counts)] if len(values) else math.nan
        if usual == _OPC_GOOD or (may_guess and _OPC_GOOD in values):
            bad |= is_number & (codes % 256 < _OPC_GOOD)
        elif may_guess and _TRUE_IS_BAD.search(name.lower()):
            bad |= codes > 0
        elif may_guess and _TRUE_IS_GOOD.search(name.lower()):
            bad |= is_number & (codes != 1)
        elif may_guess and len(values) > 1:
            # Some systems write 0 for a good reading, and others for a bad one.
            bad |= is_number & (codes != usual)
            notes.append(f"In the column '{name}', the usual code {usual:.10g} was taken as good.")
        if count := np.count_nonzero(bad):
            notes.append(
                f"'{name}' flags {counted(int(count), 'reading')} as bad, taken for a gap."
            )
        return bad


@functools.lru_cache(maxsize=1000)
def _code(cell: object) -> float:
    text = "" if cell is None else str(cell).strip().lower()
    if text in ("", "true", "false"):
        return {"true": 1.0, "false": 0.0}.get(text, math.nan)
    try:
        # A status word with its top bit set may be written as a negative number.
        return float(int(text, 16) if text.startswith("0x") else text) % 2**32
    except (ValueError, OverflowError):
        return (
            _GOOD if _GOOD_WORD.fullmatch(text) else _BAD if _BAD_WORD.fullmatch(text) else _OTHER
        )
