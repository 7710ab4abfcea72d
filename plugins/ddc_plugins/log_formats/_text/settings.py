"""The sample time that a table states above its rows, or in a column of its own."""

import re
from collections.abc import Sequence

from ddc_plugins.log_formats._stated import is_setting, stated_in_lines
from ddc_plugins.log_formats._text.rows import Row, is_blank
from framework.logs import Cell, Stated


def settings_of(
    above: Sequence[Row],
    titles: Sequence[str],
    between: Sequence[Row],
    columns: Sequence[Sequence[Cell]],
    separator: str | None,
) -> tuple[Stated, ...]:
    """``above`` are all rows before the data, and ``between`` those of them below the header."""
    space = " " if separator == " " else "\t"
    lines = [space.join("" if each is None else str(each) for each in row.cells) for row in above]
    for i, title in enumerate(titles):
        # An oscilloscope writes its increment once, under a heading among those of the channels.
        if is_setting(title) and len(columns[i]) > 2 and is_blank(columns[i][1:]):
            cells = [*(row.cells[i] for row in between if i < len(row.cells)), columns[i][0]]
            lines += [f"{title}={each}" for each in cells if re.search(r"\d", str(each))][:1]
    return tuple(stated_in_lines(lines))
