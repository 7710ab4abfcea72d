"""What the user is told: sentences that hold typed settings, warnings and findings."""

import contextlib
import itertools
import json
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, Self, TypeAlias, get_args

from framework._errors import Error

Severity: TypeAlias = Literal["note", "doubt", "fatal"]

# The argument of a recording that does what each of these options does for a table.
RECORDING_ARGUMENTS = {
    "reference": "r",
    "excitation": "excitation",
    "disturbances": "d",
    "dt": "dt",
    "time": "dt",
    "inputs": "u",
    "outputs": "y",
}
# The reader does not advise these, so a message with one is from a method that takes recordings.
_SIGNALS_OF_A_RECORDING = ("reference", "excitation", "disturbances")


@dataclass(frozen=True)
class Setting:
    """An option that a message names, which each interface spells in its own way.

    Args:
        group: The word before the dot on the command line, such as "data" or "controller".
        option: The word after it. Without one, the value is that of the group itself.
        value: What to set it to. Without one, the user must choose.
        placeholder: What stands for a value that the user must choose, such as "COLUMN".

    Example:
        >>> Setting("data", "shift", False).word, Setting("controller", value="arx").word
        ('data.shift=false', 'controller=arx')
    """

    group: str
    option: str = ""
    value: Any = ...
    _: KW_ONLY
    placeholder: str = ""

    @property
    def word(self) -> str:
        """The setting as it is typed on the command line."""
        word = self._assigned(".".join(filter(None, (self.group, self.option))))
        return f'"{word}"' if "[" in word else word

    def __str__(self) -> str:
        """As an argument of the function or the class that gives the message."""
        if self.group == "data" and self.option in _SIGNALS_OF_A_RECORDING:
            return f"Recording({RECORDING_ARGUMENTS[self.option]}=...)"
        return self._assigned(self.option or self.group)

    def _assigned(self, name: str) -> str:
        if self.value is ...:
            return f"{name}={self.placeholder}" if self.placeholder else name
        if isinstance(self.value, float):
            return f"{name}={self.value:.10g}"
        spelled = json.dumps(self.value, separators=(",", ":"), default=str).replace('"', "'")
        return f"{name}={self.value if isinstance(self.value, str) else spelled}"


class Message(str):
    """A text that holds settings. It is a string, for use in an error, a warning or a note.

    The command line and ``framework.run`` each spell its settings as their user would type them.
    Settings that follow each other directly are meant to be given together. The settings survive
    ``+`` and nesting in another message, but not an f-string.

    Args:
        parts: Texts, settings, other messages, and errors or warnings, in order.

    Example:
        >>> advice = Message("Set ", Setting("data", "shift", False), ".")
        >>> "The timing is unclear. " + advice
        'The timing is unclear. Set shift=false.'
        >>> [each.word for each in advice.settings]
        ['data.shift=false']
    """

    _parts: tuple[str | Setting, ...]

    def __new__(cls, *parts: str | Setting | BaseException) -> Self:
        flat = [each for part in parts for each in _parts_of(part)]
        return cls._of(flat, lambda settings: " ".join(map(str, settings)))

    @classmethod
    def _of(cls, parts: Sequence[str | Setting], spell: Callable[[list[Setting]], str]) -> Self:
        texts = (
            spell([each for each in group if isinstance(each, Setting)])
            if are_settings
            else "".join(map(str, group))
            for are_settings, group in itertools.groupby(parts, _is_setting)
        )
        message = str.__new__(cls, "".join(texts))
        message._parts = tuple(parts)
        return message

    @classmethod
    def joined(cls, texts: Iterable[str | BaseException], separator: str = " ") -> Self:
        """Return the texts as one message, as ``separator.join`` would. Empty ones are left out."""
        return cls(*[part for each in texts if str(each) for part in (separator, each)][1:])

    @property
    def settings(self) -> list[Setting]:
        """The settings that it names, in order."""
        return [each for each in self._parts if isinstance(each, Setting)]

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


def spelled_by(message: Message, spell: Callable[[list[Setting]], str]) -> Message:
    """Return the same message, whose text has each group of its settings in another form."""
    return Message._of(message._parts, spell)


def with_settings(text: str, change: Callable[[Setting], Message]) -> Message:
    """Return the message with something else in the place of each setting."""
    return Message(
        *(change(each) if isinstance(each, Setting) else each for each in _parts_of(text))
    )


def fault_in_words(error: BaseException) -> Message:
    """Return the message of a refusal, or the kind and the message of any other exception."""
    return Message(error if isinstance(error, Error) else f"{type(error).__name__}: {error}")


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Keep all warnings from being shown. When the block ends, the list has those for the user."""
    collected: list[Warning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield collected
    given = (each.message for each in caught if isinstance(each.message, UserWarning))
    collected += {str(each): each for each in given}.values()


def _is_setting(part: str | Setting) -> bool:
    return isinstance(part, Setting)


def _parts_of(part: str | Setting | BaseException) -> Sequence[str | Setting]:
    if isinstance(part, BaseException):
        holds_one = len(part.args) == 1 and isinstance(part.args[0], Message)
        part = part.args[0] if holds_one else str(part)
    if isinstance(part, Message):
        return part._parts
    return [part] if part != "" else []


@dataclass(frozen=True)
class Finding:
    """Something that a check found in the evidence, and what would help.

    Args:
        code: A name for this kind of finding that programs can rely on, such as "unstable".
        text: What was found, in whole sentences.
        severity: "fatal" if the data cannot support the result, "doubt" if it is doubtful, and
            "note" for a remark that does not bear on the verdict.
        remedies: One sentence for each thing that would help. One that names an option is a
            ``Message``.

    Example:
        >>> shorter = Message("Set ", Setting("data", "end", 600), ".")
        >>> print(Finding("late_trip", "The pump tripped after 600 s.", remedies=[shorter]))
        The pump tripped after 600 s. Set end=600.
    """

    code: str
    text: str
    severity: Severity = "doubt"
    remedies: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[a-z][a-z0-9_]*", self.code):
            raise Error(f"The code {self.code!r} may hold only small letters, digits and _.")
        if self.severity not in get_args(Severity):
            raise Error(f"The severity {self.severity!r} is none of {get_args(Severity)}.")
        remedies = [self.remedies] if isinstance(self.remedies, str) else self.remedies
        object.__setattr__(self, "remedies", tuple(remedies))

    @property
    def fatal(self) -> bool:
        """Whether the data cannot support the result."""
        return self.severity == "fatal"

    @property
    def settings(self) -> list[Setting]:
        """The settings that it names."""
        return self.message.settings

    @property
    def message(self) -> Message:
        """The text, followed by the remedies."""
        return Message.joined([self.text, *self.remedies])

    def __str__(self) -> str:
        return " ".join([self.text, *self.remedies])
