"""Whether an input is rich enough: definition 1, against the rank that can be attained."""

from typing import NamedTuple

import numpy as np

import framework
from ddc_plugins.volterra._data import Terms, VolterraData
from framework import Message, Setting
from framework.arrays import Array
from framework.identification.regression import excitation_rank


class ExcitationCheck(NamedTuple):
    """The rank of the Hankel matrix of the inputs and their products, and the rank needed."""

    rank: int
    needed: int
    sufficient: bool
    """Whether the rank is reached, and any constant term can be told from the products."""
    advice: str
    """What signal reaches it."""


def check_excitation(factor: Array, terms: Terms) -> ExcitationCheck:
    """``factor`` starts with a column for each of the terms."""
    varying = factor[:, int(terms.affine) : len(terms)]
    # With n sinusoids a window has 2 n degrees of freedom. It needs one more than its length, or
    # the squared amplitude of each sinusoid is a combination of the products, and is constant.
    sinusoids = (terms.memory + terms.depth + 2) // 2
    # Evenly spaced ones share their sums and differences, and give the products only 2 n patterns.
    spaced = np.count_nonzero(terms.degree == 2) // 2 + 2
    advice = (
        "white noise, a random signal of three or more levels, or at least "
        f"{sinusoids} sinusoid{'s' if sinusoids > 1 else ''} of unrelated frequencies "
        f"({spaced} if they are evenly spaced, as in a multisine)"
    )
    sufficient, needed = excitation_rank(factor[:, : len(terms)]) == len(terms), varying.shape[1]
    return ExcitationCheck(
        needed if sufficient else excitation_rank(varying), needed, sufficient, advice
    )


def require_excitation(data: VolterraData, factor: Array, terms: Terms, remedy: str = "") -> None:
    check = check_excitation(factor, terms)
    if check.sufficient:
        return
    levels = len(np.unique(data.u))
    remedy = remedy or ("Or shorten the memory." if levels > 2 and terms.memory > 0 else "")
    if levels == 1:
        cause = "it is constant"
    elif levels == 2:
        cause = "it is binary, so its square is constant or follows from the input itself"
    elif data.u.std() < 1e-2 * data.u_scale:
        cause = f"it stays far from the operating point {data.u_op:g}"
        remedy = Message(
            "Or move ",
            Setting("predictor", "u_op"),
            " into its range, with ",
            Setting("predictor", "affine", True),
            ".",
        )
    else:
        cause = "it has too few sinusoids, levels or changes"
    found = f"The Hankel matrix of its values and their products has rank {check.rank}"
    needs = f"memory={terms.memory}" + (
        f" with {terms.depth} samples at once" if terms.depth > 1 else ""
    )
    lacking = f"{needs} needs {check.needed}"
    if check.rank == check.needed:
        lacking += " and one more for the constant term"
    raise framework.Error(
        f"The input '{data.input.name}' is not persistently exciting: {cause}. {found}, and "
        f"{lacking}. " + Message.joined([f"Use {check.advice}.", remedy])
    )
