"""Whether the rows of a log are shifted: as the user says, or as its training part shows."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from framework._data.logs.shift import Link, same_row_link, shifted
from framework._data.recording import Recording
from framework._messages import Message, Setting

TRAINING_SHARE = 0.7

_SHIFTED = Message(
    "y already responds to the u in its own row (direct feedthrough), so the log was shifted by "
    "one sample. If instead a controller computed that u from that y, set ",
    Setting("data", "shift", False),
    ".",
)
_LEFT = Message(
    "u seems to be computed from the y in its own row, as in a closed loop, so the rows were left "
    "as they are. If instead y was measured after that u had acted, set ",
    Setting("data", "shift", True),
    ".",
)
_LINK_NOTES = {
    Link.RESPONSE: _SHIFTED,
    Link.UNCLEAR: _SHIFTED,
    Link.FEEDBACK: _LEFT,
    Link.UNCLEAR_FEEDBACK: _LEFT,
}


class RowTiming(NamedTuple):
    shift: bool
    link: Link | None = None

    @property
    def notes(self) -> list[str]:
        return [_LINK_NOTES[self.link]] if self.link in _LINK_NOTES else []

    def applied_to(self, recordings: Sequence[Recording]) -> list[Recording]:
        return [shifted(each) if self.shift else each for each in recordings]


def row_timing(recordings: Sequence[Recording], asked: bool | Literal["auto"]) -> RowTiming:
    """Return whether y is to move down by one row, as was asked for or as the data show."""
    if asked != "auto":
        return RowTiming(asked)
    # Less a row for each recording, which a shift would move into the part that is held out.
    tested = first_samples(recordings, training_samples(recordings, shift=True))
    link = same_row_link(tested) if tested else Link.NONE
    return RowTiming(link in (Link.RESPONSE, Link.UNCLEAR), link)


def training_samples(recordings: Sequence[Recording], shift: bool = False) -> int:
    return int(TRAINING_SHARE * sum(len(each) - shift for each in recordings))


def first_samples(recordings: Sequence[Recording], count: int) -> list[Recording]:
    """The recordings up to that sample, counted through all of them."""
    kept: list[Recording] = []
    for each in recordings:
        if count >= len(each):
            kept.append(each)
        elif count >= max(len(each.inputs + each.disturbances), len(each.outputs)):
            kept.append(each[:count])
        count -= len(each)
    return kept
