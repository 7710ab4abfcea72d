"""Choosing among the sheets of a workbook, or the files of an archive."""

from collections.abc import Callable, Mapping

from framework import Error, Message, Setting
from framework.logs import Reading, Table
from framework.logs.parsing import layout_of, printable
from framework.reporting import unknown


def table_with_the_columns(
    parts: Mapping[str, Callable[[], Table]], reading: Reading, kind: str
) -> Table:
    """Return the one of a file's tables that has the wanted columns, or that ``data.sheet`` names.

    With no columns asked for, it is the first of those with the most cells at their top.

    Args:
        parts: By name, what opens each table.
        reading: The options of ``data``.
        kind: What a message calls a part, such as "sheet".
    """
    if reading.sheet is not None:
        if (title := printable(reading.sheet)) not in parts:
            raise unknown(kind, reading.sheet, parts)
        parts = {title: parts[title]}
    wide, long, responses = (dict[str, Table]() for _ in range(3))
    by_layout, failures = {"wide": wide, "long": long, "response": responses}, []
    for title, opened in parts.items():
        try:
            table = opened()
            by_layout[layout_of(table, reading)][title] = table
        except Error as error:
            failures.append(Message(f"In the {kind} '{title}': ", error))
    tables = (wide or long or responses) if reading.signals else (responses or wide)
    if not tables:
        raise Error(Message.joined(failures[:5]) or f"It has no {kind}.")
    if len(tables) > 1 and (reading.signals or responses):
        titles = " and ".join(f"'{title}'" for title in tables)
        held = "a frequency response" if tables is responses else "these columns"
        sheet = Setting("data", "sheet", placeholder="NAME")
        raise Error(Message(f"The {kind}s {titles} all have {held}. Choose one with ", sheet, "."))
    title = max(tables, key=lambda each: sum(map(len, tables[each].top())))
    if others := [each for each in tables | wide if each != title]:
        tables[title].parts = (title, *others)
    return tables[title]
