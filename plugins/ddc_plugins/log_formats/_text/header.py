"""Which of the rows at the top names the columns."""

import itertools
import re
import statistics
from collections.abc import Sequence

from ddc_plugins.log_formats._text.rows import COMMENT, Row, Shape, is_comment, padded
from framework import Error, Message, Setting
from framework.logs import Cell, Heading
from framework.logs.parsing import Kind, is_named, is_no_reading, kind_of, printable

UNITS = re.compile(
    r"[\[(].*[\])]|[mu\xb5]?s|sec|min|%|(\xb0|deg ?)[cf]?|m?[va]|k?w|rpm|bar|k?pa|k?hz|db|\w+/\w+"
    r"|volt|ampere|second|sequence",
    re.IGNORECASE,
)
# This many rows of numbers above a header are taken for settings, such as the count of samples.
_MOST_SETTINGS = 5


def find_header(top: Sequence[Row], shape: Shape, names: Sequence[str]) -> int | None:
    """Its position in ``top``: the row with most of the names, or else the likeliest one."""
    others = [i for i, row in enumerate(top) if not shape.is_data(row.cells)]
    first = min(set(range(len(top) + 1)).difference(others))

    def rank(i: int) -> tuple[int, bool, bool, bool, int]:
        titles = _titles(top[i], shape)
        if shape.count(top[i].cells, Kind.VALUE):
            # In long format, a reading that is "unavailable" holds the name of its tag.
            titles = [titles[j] for j in shape.numeric if j < len(titles)]
        headings = [Heading.of(each) for each in titles]
        named = sum(is_named(name, headings) for name in names)
        return named, _fits(top[i], shape), i < first, not is_comment(top[i].cells), -abs(i - first)

    best = max(others, key=rank, default=None)
    if best is not None and rank(best)[0]:
        if _fits(top[best], shape):
            return best
        if not (shape.separator == " " and is_comment(top[best].cells)):
            raise _mismatch(top[best], shape)
    return _likeliest(top, shape, others, first)


def headings_of(header: Row | None, below: Row | None, shape: Shape) -> list[Heading]:
    """``below`` is a row between the header and the data, which may hold units."""
    titles = _titles(header, shape) if header else []
    has_units = below and _fits(below, shape) and shape.count(below.cells, Kind.VALUE) < 2
    has_units = has_units and below and not any(map(is_no_reading, below.cells))
    units = _titles(below, shape) if header and below and has_units else []
    count = max([shape.used, *(i + 1 for i, title in enumerate(titles) if title)])
    return list(map(Heading.of, padded(titles, count), padded(units, count)))


def named_by_labels(headings: list[Heading], columns: Sequence[Sequence[Cell]]) -> list[Heading]:
    """In lines such as "pwm 120 rpm 800", a word that nearly every line has names the next cell."""
    labels = {}
    for i, column in enumerate(columns[:-1], 1):
        word = statistics.mode(column)
        if kind_of(word) is Kind.TEXT and column.count(word) > 0.9 * len(column):
            labels[i] = (printable(word).rstrip(":="),)
    # A single one may be the first tag of a log in long format.
    labels = labels if len(labels) > 1 else {}
    return [each._replace(aliases=labels.get(i, ())) for i, each in enumerate(headings)]


def named_over_times(headings: list[Heading], columns: Sequence[Sequence[Cell]]) -> list[Heading]:
    """A historian's add-in writes each tag above its stamps, and nothing above its values."""
    tags = [
        i
        for i, (own, beside) in enumerate(itertools.pairwise(headings))
        if own.text and not beside.text and not re.search("(?i)time|date|zeit", own.text)
        if kind_of(first := columns[i][0]) is Kind.VALUE and ":" in str(first)
    ]
    named = list(headings)
    for i in tags if len(tags) > 1 else ():
        named[i : i + 2] = Heading.of("time"), headings[i]
    return named


def _likeliest(top: Sequence[Row], shape: Shape, others: list[int], first: int) -> int | None:
    headers = [i for i in others if _names_most(top[i], shape)]
    live = [i for i in headers if not is_comment(top[i].cells)]
    above = [i for i in live if i < first] or [i for i in headers if i < first]
    while len(above) > 1 and any(map(UNITS.fullmatch, _titles(top[above[-1]], shape))):
        above.pop()
    if found := above[-1:] or [i for i in live if i <= first + _MOST_SETTINGS]:
        return found[0]
    last = top[first - 1]
    # Decimal commas between commas make up to twice as many cells as there are names.
    split = first and shape.separator == "," and shape.used / 2 <= len(last.cells) < shape.used
    if split and len(last.cells) > 1 and not is_comment(last.cells):
        raise _mismatch(last, shape)
    # A frame without names is saved with 0, 1, ... in their place.
    numbering = [each for each in _titles(top[0], shape) if each]
    counts = len(numbering) > 1 and numbering == list(map(str, range(len(numbering))))
    whole = all(each.isdigit() for row in top[1:5] for each in _titles(row, shape) if each)
    return 0 if counts and not whole else None


def _titles(row: Row, shape: Shape) -> list[str]:
    """The cells as text, without the mark of a comment."""
    titles = [printable(cell) for cell in row.cells]
    alone = bool(titles and COMMENT.fullmatch(titles[0]))
    if alone and (shape.separator == " " or len(titles) > shape.width):
        return titles[1:]
    if titles and titles[0].startswith(("#", "%", "//")) and not alone:
        titles[0] = COMMENT.sub("", titles[0], count=1).strip()
    return titles


def _fits(row: Row, shape: Shape) -> bool:
    """Whether it has a cell for each column of the data, and no more."""
    titles = _titles(row, shape)
    too_many = shape.separator is not None and any(titles[shape.widest :])
    return shape.is_complete(titles) and not too_many


def _names_most(row: Row, shape: Shape) -> bool:
    prose = is_comment(row.cells) and shape.separator == " "
    words = shape.count(_titles(row, shape), Kind.TEXT)
    # An index has no name.
    words += not _titles(row, shape)[:1] or not _titles(row, shape)[0]
    return not prose and _fits(row, shape) and 2 * words > len(shape.numeric)


def _mismatch(header: Row, shape: Shape) -> Error:
    remedy = {
        ",": "If the decimal mark is a comma too, save the file with another separator. ",
        " ": "A name that holds a space needs quotes. ",
    }
    return Error(
        f"Line {header.number} has {len(_titles(header, shape))} names, but the rows below have "
        f"{shape.used} cells. {remedy.get(shape.separator or '', '')}To pass over it, set "
        + Message(Setting("data", "skip", header.number), " and choose the columns as c1, c2, ...")
    )
