"""The encoding of a text file."""

import codecs
import re

from framework import Error
from framework.logs import Heading, LogFile
from framework.logs.parsing import folded

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Without a mark, which bytes of four are zero in mostly ASCII text.
_ZEROS = {(1, 2, 3): "utf-32-le", (0, 1, 2): "utf-32-be", (1, 3): "utf-16-le", (0, 2): "utf-16-be"}
GUESS = "cp1252"
# UTF-8 is among them for a file with a stray byte.
_CODE_PAGES = (
    *(
        GUESS,
        "utf-8",
        "cp1250",
        "cp1251",
        "cp1253",
        "cp1254",
        "cp1255",
        "cp1256",
        "cp1257",
        "cp874",
    ),
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp850", "cp866", "koi8_r", "iso8859_2"),
    *("iso8859_15", "mac_roman"),
)


def encoding_of(file: LogFile) -> str:
    """Code pages agree on digits, so the one in which the wanted names appear is right enough."""
    head, given, names = file.head, file.reading.encoding, file.reading.names
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if given is not None:
        try:
            b"0000".decode(given, errors="replace")
        except LookupError:
            raise Error(f"There is no encoding '{given}'. Try utf-8, cp1252 or utf-16.") from None
    if known := marked or given:
        return known
    zeros = tuple(i for i in range(4) if head[i::4].count(0) > len(head) / 5)
    if zeros in _ZEROS:
        return _ZEROS[zeros]
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head.rstrip(b"\0"))) > len(head) / 100:
        raise Error(
            "It is neither text nor any format that is known here. Export it as CSV from the "
            "program that wrote it."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        wanted = [folded(Heading.of(name).name) for name in names if not name.isascii()]
        texts = {page: folded(head.decode(page, errors="replace")) for page in _CODE_PAGES}
        return max(texts, key=lambda page: sum(name in texts[page] for name in wanted))
    return "utf-8"
