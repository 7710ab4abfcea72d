"""The margins of a tuned cascade, and whether it is worth its second loop."""

from ddc_plugins.robust._cascade._tuning import Cascade, LoadErrors
from framework import Message, Report, Setting
from framework.reporting import aligned, listed

# A second sensor and loop are worth having if they leave at most this share of the error after
# one of the two loads.
_WORTH_A_LOOP = 2 / 3


def tuning_report(cascade: Cascade, shares: LoadErrors | None, inner: str, outer: str) -> Report:
    """``shares`` are its errors against those of a single PI, if one holds the plant."""
    peaks = cascade.requirements.peaks(cascade.search.law(cascade.outer.gains))
    places = ("Inner loop alone", f"Both, broken at '{outer}'", "Both, broken at the input")
    metrics = {f"cascade/ms/{name}": value for name, value in peaks._asdict().items()}
    table = [
        ["On the best model", "Ms"],
        *([a, f"{b:.3g}"] for a, b in zip(places, peaks, strict=True)),
    ]
    lines = ["What it was tuned to", *aligned(table)]
    if shares is None:
        note = f"No single PI on '{outer}' holds this plant."
        return Report(metrics=metrics, summary=[*lines, *listed([note])])
    metrics |= {"cascade/load_error/inner": shares[0], "cascade/load_error/outer": shares[1]}
    seen, unseen = (f"{100 * each:.0f} %" if each > 0.01 else "under 1 %" for each in shares)
    note = (
        f"The error (IAE) of '{outer}' is {seen} of that under the best single PI after a load "
        f"that '{inner}' shows, and {unseen} after one that it does not."
    )
    if min(shares) > _WORTH_A_LOOP:
        note += (
            " So the cascade is hardly worth its second loop, unless that tames a bad valve. For "
            "the single PI, use "
            + Message(Setting("controller", value="robust_pid"), " with ")
            + Message(Setting("controller", "output", outer), ".")
        )
    return Report(metrics=metrics, summary=[*lines, *listed([note])])
