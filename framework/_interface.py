"""Settings as the user would type them: on the command line, or as arguments of framework.run."""

import contextlib
import dataclasses
import json
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from framework._errors import Error
from framework._messages import RECORDING_ARGUMENTS, Finding, Message, Setting, spelled_by
from framework._page.lines import Bullet, bullets

# These placeholders stand for numbers, which Python does not quote.
_NUMBERS = ("SECONDS", "SAMPLES", "NUMBER")


@dataclass(frozen=True, kw_only=True)
class Interface:
    """How a job was called. The default is the command line."""

    from_python: bool = False
    has_recordings: bool = False
    """Whether the data were given as recordings, which have no columns to choose."""
    chosen: Mapping[str, str] = field(default_factory=dict)
    """By kind, the name of the installed component that the user chose."""
    classes: Mapping[str, str] = field(default_factory=dict)
    """By kind, the class of a component that the user built, and that is not installed."""
    controller_options: Collection[str] = ()
    """A controller sets those of its predictor's options that it has too."""

    def worded(self, text: str | BaseException) -> Message:
        """Return the message with its settings in this interface's form."""
        return spelled_by(Message(text), self._spelled)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Put the warnings that are shown meanwhile, and any error, into this interface's form."""
        show = warnings.showwarning

        def show_worded(message: Warning | str, *where: Any, **more: Any) -> None:
            if isinstance(message, Warning):
                self.reword(message)
            show(message, *where, **more)

        warnings.showwarning = show_worded
        try:
            yield
        except Error as error:
            self.reword(error)
            raise
        finally:
            warnings.showwarning = show

    def reword(self, raised: BaseException) -> None:
        # In place, so that a plugin's own kind of error stays what it is.
        if raised.args and isinstance(raised.args[0], Message):
            raised.args = (self.worded(raised.args[0]), *raised.args[1:])

    def finding(self, found: Finding) -> Finding:
        remedies = [self.worded(each) for each in found.remedies]
        return dataclasses.replace(found, text=self.worded(found.text), remedies=remedies)

    def lines(self, lines: Iterable[str]) -> Iterator[str]:
        """Yield the lines of a summary in this interface's form. Its lists are wrapped again."""
        for line in lines:
            if isinstance(line, Bullet) and isinstance(line.item, Message):
                yield from bullets(self.worded(line.item)) if line.is_first else ()
            else:
                yield self.worded(line) if isinstance(line, Message) else line

    def owned(self, setting: Setting) -> Setting:
        """Return the setting in the group that decides its value in this job."""
        is_shared = setting.group == "predictor" and setting.option in self.controller_options
        return dataclasses.replace(setting, group="controller") if is_shared else setting

    def _spelled(self, settings: Sequence[Setting]) -> str:
        settings = list(map(self.owned, settings))
        if not self.from_python:
            return " ".join(each.word for each in settings)
        groups: dict[str, dict[str, str]] = {}
        for each in settings:
            groups.setdefault(each.group, {})[each.option] = _in_python(each)
        return ", ".join(
            self._argument(group, options.pop("", None), options)
            for group, options in groups.items()
        )

    def _argument(self, group: str, value: str | None, options: Mapping[str, str]) -> str:
        if not options:
            return f"{group}={value}"
        if group == "data" and self.has_recordings:
            if options.keys() <= RECORDING_ARGUMENTS.keys():
                arguments = (f"{RECORDING_ARGUMENTS[name]}=..." for name in options)
                return f"Recording({', '.join(arguments)})"
            value = "recording"
        # Options alone would go to the default component, not to the one that was chosen.
        if value is None and group in self.classes:
            arguments = (f"{option}={each}" for option, each in options.items())
            return f"{self.classes[group]}({', '.join(arguments)})"
        if value is None and group in self.chosen:
            value = json.dumps(self.chosen[group])
        mapping = "{" + ", ".join(f'"{option}": {each}' for option, each in options.items()) + "}"
        return f"{group}={mapping}" if value is None else f"{group}=({value}, {mapping})"


def _in_python(setting: Setting) -> str:
    value = setting.value
    if value is ... and setting.placeholder in ("", *_NUMBERS):
        return setting.placeholder or "..."
    value = setting.placeholder if value is ... else value
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
