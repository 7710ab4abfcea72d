"""Models from data: Hankel matrices for regression, the model order, and plant estimates.

The module ``framework.identification.regression`` has smaller building blocks.
"""

from framework.identification._hankel_data import HankelData, count_windows, hankel_data
from framework.identification._order import (
    Past,
    longest_order,
    order_weights,
    require_fits,
    resolve_past,
)
from framework.identification._plant_estimate import PlantEstimate, estimate_plant
from framework.identification._predictor import LinearPredictor
from framework.identification._scoring import fit_percent

__all__ = [
    "HankelData",
    "LinearPredictor",
    "Past",
    "PlantEstimate",
    "count_windows",
    "estimate_plant",
    "fit_percent",
    "hankel_data",
    "longest_order",
    "order_weights",
    "require_fits",
    "resolve_past",
]
