"""What a heading says of its column: the quantity, the unit, and the response that it is of."""

import enum
import re
from typing import NamedTuple

from framework.logs import Heading
from framework.logs.parsing import folded


class Quantity(enum.StrEnum):
    FREQUENCY = "frequency"
    MAGNITUDE = "magnitude"
    PHASE = "phase"
    REAL = "real part"
    IMAGINARY = "imaginary part"
    COHERENCE = "coherence"
    TIME = "time"


class Column(NamedTuple):
    position: int
    heading: Heading
    quantity: Quantity | None
    unit: str
    """One of ``UNITS``, or empty if the heading gives none of them."""
    label: str
    """The other words of the heading, which tell the responses of a file apart."""

    @property
    def shown(self) -> str:
        return f"'{self.heading.name}'" if self.heading.name else f"c{self.position + 1}"


# By the name that an option gives it, the quantity of each unit and its spellings in a heading.
UNITS = {
    "Hz": (Quantity.FREQUENCY, "hz|hertz|cps"),
    "kHz": (Quantity.FREQUENCY, "khz|kilohertz"),
    "MHz": (Quantity.FREQUENCY, "megahertz"),
    "mHz": (Quantity.FREQUENCY, "millihertz"),
    "rad/s": (Quantity.FREQUENCY, "radps|rads"),
    "rad/min": (Quantity.FREQUENCY, "radpmin"),
    "rpm": (Quantity.FREQUENCY, "rpm|cpm"),
    "dB": (Quantity.MAGNITUDE, "db|decibels?|dezibel"),
    "abs": (Quantity.MAGNITUDE, "abs|absolute?|lin|linear"),
    "deg": (Quantity.PHASE, "degs?|degrees?|grad|grd"),
    "rad": (Quantity.PHASE, "rad|radians?|radiant"),
    "re": (Quantity.REAL, ""),
    "im": (Quantity.IMAGINARY, ""),
}
# "Magnitude-squared coherence" is a coherence, and "real frequency response" a real part.
_WORDS = {
    Quantity.COHERENCE: r"coh|coher\w*|koh|koh(ä|ae|a)renz\w*|gamma|γ|msc",  # noqa: RUF001
    Quantity.REAL: r"re|real|realteil|realpart",
    Quantity.IMAGINARY: r"im|imag|imagin\w+|imagpart",
    Quantity.PHASE: r"ph|pha|phs|phase\w*|phi|φ|arg|argument",
    Quantity.MAGNITUDE: r"mag|magn|magnitude|gain|amp|ampl|amplitude\w*|betrag\w*|modulus|abs"
    r"|verst(ä|ae|a)rkung",
    Quantity.FREQUENCY: r"f|fr|frq|freqs?|frequency|frequencies|frequenz|kreisfrequenz|w|omega|ω",
    Quantity.TIME: r"t|time|times|timestamp|date|datetime|zeit|zeitstempel|datum|uhrzeit",
}
# An angle is the phase unless the heading says more, as "angle/torque [dB]" does.
_ANGLE = "angle|ang|winkel"
_FILLERS = (
    rf"{_ANGLE}|lag|in|of|part|value|ratio|shift|angular|log|squared|(un)?wrapped|response|der|des"
)
_SPELLINGS = [
    (r"(?<![A-Za-z])mHz", " millihertz "),
    (r"(?<![A-Z])MHz", " megahertz "),
    (r"(?<![A-Z])dB|[kK]?Hz", lambda found: f" {found[0].lower()} "),
    (r"(?<=[a-z])(?=[A-Z])", " "),
    (r"(?i)rad(ians?)?[ _]*(/|per|p|_|[ *·])[ _]*s(ec|ek|econd)?(?![a-z])(\^?-1|⁻¹)?", " radps "),
    (r"(?i)rad[ _]*(/|per)[ _]*min", " radpmin "),
    (r"(?i)\b[1U]/min", " rpm "),
    (r"[°º]", " deg "),
    (r"\|(.*)\|", r" magnitude \1 "),
    (r"∠", " phase "),
    # The argument in G(jw) or H(f) is no frequency column.
    (r"(?<=\b[A-Z])\((j ?)?[fwsω]\)", " "),
]


def column_of(position: int, heading: Heading) -> Column:
    # A unit from a row of its own is not in the text. Brackets may also hold a label, as in Re(G).
    own_row = heading.unit not in heading.text
    words = _words(f"{heading.text} {heading.unit if own_row else ''}")
    named = _words(heading.name) or words
    quantity = _quantity(named) or _quantity_by_unit(named, words)
    quantity = quantity or (Quantity.PHASE if _has(_ANGLE, named) else None)
    units = (
        name for name, (of, spelled) in UNITS.items() if of is quantity and _has(spelled, words)
    )
    unit = next(units, "")
    # A magnitude in a unit of its own, such as rad/Nm, is not in decibels.
    is_physical = bool(re.fullmatch(r"[-1]|.+/.+", heading.unit))
    if quantity is Quantity.MAGNITUDE and is_physical:
        unit, words = unit or "abs", named
    spellings = (spelled for _, spelled in UNITS.values() if spelled)
    known = "|".join([_FILLERS, *spellings, _WORDS[quantity] if quantity else ""])
    label = " ".join(each for each in words if not re.fullmatch(known, each))
    return Column(position, heading, quantity, unit, label)


def usual_frequency_unit(column: Column) -> str:
    """The unit that goes with the symbols f and ω. The word "frequency" is used for both."""
    words = _words(column.heading.name)
    if _has("w|omega|ω|kreisfrequenz|angular", words):
        return "rad/s"
    return "Hz" if words == ["f"] and not column.heading.unit else ""


def _quantity(words: list[str]) -> Quantity | None:
    return next((quantity for quantity, each in _WORDS.items() if _has(each, words)), None)


def _quantity_by_unit(named: list[str], words: list[str]) -> Quantity | None:
    """For headings such as "Hz", "Plant (dB)" and "G [deg]", or "Plant (phase)"."""
    if quantity := _quantity([each for each in words if each not in named and len(each) > 1]):
        return quantity
    by_unit = (UNITS[each] for each in ("dB", "Hz", "kHz", "rad/s", "deg", "rad"))
    return next((quantity for quantity, spelled in by_unit if _has(spelled, words)), None)


def _words(text: str) -> list[str]:
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)  # type: ignore[call-overload]
    return re.findall(r"[^\W\d_]+|\d+", folded(text))


def _has(pattern: str, words: list[str]) -> bool:
    return any(re.fullmatch(pattern, each) for each in words)
