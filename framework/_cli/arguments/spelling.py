"""Paths and names as they are typed, put into the grammar of Hydra's overrides.

What Hydra can read keeps its meaning. What it cannot read, or would change silently, is quoted.
"""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Override, Quote, QuotedString, Transformer
from hydra.errors import HydraException

from framework._cli.arguments.request import SECTIONS
from framework._errors import Error
from framework._registry.components import installed
from framework._registry.option_checks import accepts
from framework._tasks.assembly import GROUPS

_WORD = re.compile(r"(?s)(?P<start>[+~]*(?P<key>[\w.]+)=)(?P<value>.+)")
# These hold for the whole command, so a comma in them starts no sweep.
_NEVER_SWEPT = ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir", "tracking.uri")
# \\server\share. With every backslash escaped, it would start \\\\server\\share.
_NETWORK_PATH = re.compile(r"\\\\[^\\]+(/|\\[^\\()\[\]{}:=, ])")
_QUOTATION = re.compile(r"""(?s)\s*(['"])(\\.|(?!\1)[^\\])*\1\s*(?=,|$)""")
_CLOSING = {"(": ")", "[": "]", "{": "}"}


def for_hydra(word: str) -> str:
    """Return the override that means what the word says."""
    found = _WORD.fullmatch(word)
    if not found:
        return word
    key, value = found["key"], found["value"]
    takes_anything = key.startswith("hydra.") or key in SECTIONS or _takes(key, Any, Literal)
    if not (takes_anything or _takes(key, str, Path)):
        return word
    only_text = key in _NEVER_SWEPT or not (takes_anything or _takes(key, int, float, bool))
    is_file = key == "data.path" and "," in value and _is_file(value)
    if is_file or key in _NEVER_SWEPT:
        whole = _parsed(value)
        if is_file or whole is None or whole.is_sweep_override():
            return found["start"] + _literal(value)
    return found["start"] + _values(value, only_text)


def value_of(word: str) -> Any:
    """Return the one value that an option such as data.time=[date,time] is set to."""
    override = _parsed(for_hydra(word).partition("=")[2])
    if override is None or override.is_sweep_override():
        raise Error(f"{word} does not give one value. A list is written as [a,b].")
    return override.value()


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def literally(text: str) -> str:
    """Return the text in quotes, and with nothing in it that would be interpolated."""
    return quoted(re.sub(r"(\\*)\$\{", r"\1\1\\${", text))


def unquoted(value: str) -> str:
    """Return the text that a value stands for. A number, a list or a sweep stays as it is."""
    override = _parsed(value)
    text = override.value() if override else None
    return text if isinstance(text, str) else value


def _literal(text: str) -> str:
    """Interpolations stay, but a ${ that is never closed starts none."""
    return quoted(re.sub(r"(\\*)\$\{(?![^}]*\})", r"\1\1\\${", text))


def _takes(key: str, *kinds: Any) -> bool:
    """Whether the option has one of these types, in any component that could be chosen."""
    group, option, *_ = [*key.split("."), ""]
    classes = [each.cls for each in installed()[GROUPS[group]].values()] if group in GROUPS else []
    classes += [SECTIONS[group]] if group in SECTIONS else []
    return any(accepts(cls, option, kind) for cls in classes for kind in kinds)


def _values(text: str, only_text: bool) -> str:
    """One value, or several with commas between them."""
    items = list(_split(text))
    is_valid = _parsed(text) is not None
    if not (is_valid or all(each.strip() for each in items)):
        return _literal(text)
    if is_valid and not all(map(_parsed, items)):
        return text
    return ",".join(_value(each, only_text) for each in items)


def _value(text: str, only_text: bool) -> str:
    bare, override = text.strip(), _parsed(text)
    if (rebuilt := _container(bare, only_text)) and (whole := _parsed(rebuilt)):
        return _evaluated(whole) or rebuilt
    if override is None:
        is_unclosed_list = bare.startswith("[") and "]" not in bare
        return text if is_unclosed_list else _literal(bare.replace("\\,", ","))
    value = override.value()
    if isinstance(value, str) and _NETWORK_PATH.match(bare):
        return quoted("\\" + value)
    # As a number, the sheet 2024.10 would become 2024.1.
    is_changed = isinstance(value, bool) or (isinstance(value, int | float) and str(value) != bare)
    is_call = bare.endswith(")")
    return quoted(bare) if only_text and is_changed and not is_call else text


def _container(text: str, only_text: bool) -> str | None:
    """A list, a dictionary or a choice, with each of its values spelled for Hydra."""
    found = re.fullmatch(r"(?s)(\[|\{|choice\(|(?:sort|shuffle|tag)\((?=.*,))(.+)([\]})])", text)
    if not found or _end_of_brackets(text, found.end(1) - 1) != len(text) - 1:
        return None
    start, inside, end = found.groups()
    items = []
    for each in _split(inside):
        label = re.match({"}": r"[^:]*:", ")": r"(\s*(reverse|list|sweep)=)?"}.get(end, ""), each)
        if label is None or not each[label.end() :].strip():
            return None
        items.append(label[0] + _value(each[label.end() :], only_text and not label[0]))
    return start + ",".join(items) + end


def _evaluated(call: Override) -> str | None:
    """The values of a choice, if they need the quotes that Hydra's functions take off."""

    def spelled(value: Any) -> str:
        if isinstance(value, list):
            return f"[{','.join(map(spelled, value))}]"
        return quoted(value) if isinstance(value, str) else Transformer.str(value)

    if not isinstance(call.value(), ChoiceSweep) or all(map(_parsed, call.sweep_string_iterator())):
        return None
    return ",".join(map(spelled, call.sweep_iterator()))


def _split(text: str) -> Iterator[str]:
    """At the commas that are not escaped, quoted or in brackets."""
    start = at = 0
    while at < len(text):
        if at == start and (quotation := _QUOTATION.match(text, at)):
            at = quotation.end() - 1
        elif text[at : at + 2] in ("\\,", "\\\\"):
            at += 1
        elif text[at] in _CLOSING:
            at = _end_of_brackets(text, at) or at
        elif text[at] == ",":
            yield text[start:at]
            start = at + 1
        at += 1
    yield text[start:]


def _end_of_brackets(text: str, start: int) -> int | None:
    opening, depth = text[start], 0
    # A bracket in a quoted value does not count.
    tokens = re.compile(r"""(?s)(?<=[\[(,:])\s*(['"])(\\.|(?!\1)[^\\])*\1(?=\s*[\])},])|.""")
    for token in tokens.finditer(text, start):
        depth += (token[0] == opening) - (token[0] == _CLOSING[opening])
        if depth == 0:
            return token.start()
    return None


def _parsed(value: str) -> Override | None:
    try:
        return _parser().parse_override(f"key={value}")
    except HydraException:
        return None


@functools.cache
def _parser() -> OverridesParser:
    return OverridesParser.create()


def _is_file(text: str) -> bool:
    try:
        return Path(text).expanduser().is_file()
    except (OSError, RuntimeError):
        return False
