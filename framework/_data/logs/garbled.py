"""The lines of a text file that cannot be read. A few are gaps, and many are a wrong layout."""

from framework._errors import Error, counted

# The shares of the lines that may be garbled. A word or a number of another form may mean
# something, such as a valve that is "open", and is passed over less readily.
_MOST_GARBLED, _MOST_MEANINGFUL = 0.1, 0.02
_MOST_LISTED = 5


class Garbled:
    def __init__(self) -> None:
        self._lines: dict[bool, set[int]] = {False: set(), True: set()}
        self._first: dict[bool, str] = {}
        self._short: list[int] = []
        self._short_count = 0

    def add(self, line: int, error: str, meaningful: bool = False) -> None:
        """``error`` is raised if there are too many such lines."""
        self._lines[meaningful].add(line)
        self._first.setdefault(meaningful, error)

    def add_short(self, line: int) -> None:
        """A line that lacks cells is a gap however many there are."""
        self._short_count += 1
        if len(self._short) <= _MOST_LISTED:
            self._short.append(line)

    def require_few(self, lines: int) -> None:
        """Raise an error if they are too many among so many lines."""
        for meaningful, share in ((True, _MOST_MEANINGFUL), (False, _MOST_GARBLED)):
            if (count := len(self._lines[meaningful])) > share * lines:
                others = f" {count - 1} more lines cannot be read either." * (count > 1)
                raise Error(self._first[meaningful] + others)

    def notes(self) -> list[str]:
        lines = sorted(self._lines[False].union(self._lines[True], self._short))
        count = len(lines) - len(self._short) + self._short_count
        shown = ", ".join(map(str, lines[:_MOST_LISTED])) + ", ..." * (len(lines) > _MOST_LISTED)
        note = f"It has {counted(count, 'garbled line')}, taken for a gap: line {shown}."
        return [note] * bool(lines)
