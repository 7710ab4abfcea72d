"""Choosing the memory by cross-validation."""

import bisect
import math
import warnings

import numpy as np

import framework
from ddc_plugins.volterra._data import VolterraData, attainable_rank
from ddc_plugins.volterra._excitation import require_excitation
from ddc_plugins.volterra._regression import held_out_errors, pooled, ridge_penalties
from framework import Message, Setting
from framework.identification.regression import excitation_rank

_LONGEST = 30
_MOST_WINDOWS = 20_000
# A shorter memory wins if its error is within this factor of the least.
_AS_GOOD = 1.01
# Errors below this share of the output's spread are rounding.
_EXACT = 1e-11


def choose_memory(data: VolterraData, ridge: float) -> int:
    """The shortest memory that predicts held-out stretches of the data about as well as any."""
    sizes = [attainable_rank(memory) + data.affine for memory in range(_LONGEST + 1)]
    # Four fifths of the windows must leave room over the unknowns. At least two are compared.
    longest = max([1, *(m for m, size in enumerate(sizes) if 2 * size <= data.count(m))])
    terms = data.terms(longest)
    folds = data.folds(terms, _MOST_WINDOWS)
    factor, count = pooled(folds), min(data.count(longest), _MOST_WINDOWS)
    excited = bisect.bisect(
        sizes, False, hi=longest + 1, key=lambda size: excitation_rank(factor[:, :size]) < size
    )
    if excited < 2:
        return 1  # Fitting it says what the input lacks.

    penalties = ridge_penalties(terms, ridge, count)
    errors = held_out_errors(folds, penalties, sizes[:excited]) / math.sqrt(count)
    if errors.min() == math.inf:
        raise framework.Error(
            f"memory=auto has no data to validate on: the input '{data.input.name}' varies only "
            "in a short segment. Excite it throughout a longer record, or set "
            + Message(Setting("predictor", "memory"), ".")
        )
    exact = _EXACT * data.y_spread
    memory = int(np.argmax(errors <= _AS_GOOD * errors.min() + exact))
    if memory < excited - 1 or errors[memory] <= exact:
        return memory
    if excitation_rank(factor[:, :-1][:, terms.degree == 1]) < min(longest + 1, 2 * (memory + 2)):
        # On so few sinusoids a memory that is too short also fits well, and proves nothing.
        longer = data.terms(memory + 1)
        remedy = Message(
            "memory=auto found none shorter to be enough. Or set ",
            Setting("predictor", "memory", memory),
            ", if you know that it is.",
        )
        require_excitation(data, pooled(data.folds(longer)), longer, remedy)
    limit = "memory=auto tries" if memory == _LONGEST else "this record supports"
    warnings.warn(
        f"The best memory is {memory}, the longest that {limit}, so the plant's may be longer. "
        "Record a longer or richer signal, sample more slowly, or set "
        + Message(Setting("predictor", "memory"), "."),
        stacklevel=4,
    )
    return memory
