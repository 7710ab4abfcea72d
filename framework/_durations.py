"""Durations as a person would read them."""

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0
# Each with its seconds, and the shortest duration that it is used for.
_READABLE = (
    ("days", DAY, 2 * DAY),
    ("h", HOUR, 2 * HOUR),
    ("min", MINUTE, 2 * MINUTE),
    ("s", 1.0, 0.1),
    ("ms", 1e-3, 1e-3),
    ("us", 1e-6, 1e-6),
    ("ns", 1e-9, 1e-12),
)


def readable_unit(seconds: float) -> tuple[str, float]:
    """Return the symbol and the seconds of the unit that a person would use for a duration."""
    return next(((symbol, size) for symbol, size, least in _READABLE if seconds >= least), ("s", 1))


def spelled(seconds: float) -> str:
    """Return a duration as a person would give it, such as "2.78 h"."""
    symbol, size = readable_unit(seconds)
    return f"{float(f'{seconds / size:.3g}'):g} {symbol}"


def in_seconds_too(seconds: float, digits: int = 6) -> str:
    """Return a sample time as "0.5 s", or as "0.01 s (10 ms)" if another unit reads better."""
    usual = spelled(seconds)
    return f"{seconds:.{digits}g} s" + ("" if usual.endswith(" s") else f" ({usual})")
