"""Models from data: sets of plausible models, Hankel matrices for regression, and the model order.

The modules ``regression`` and ``prediction_error`` in this package have smaller building blocks.
"""

from framework._data.response import MeasuredResponse
from framework.identification._fitting.backlash import Backlash
from framework.identification._fitting.estimate import Estimate, Parameter, Path
from framework.identification._fitting.rigid_body import RigidBody
from framework.identification._fitting.screened_log import ScreenedLog
from framework.identification._hankel_data import HankelData, count_windows, hankel_data
from framework.identification._models.excited_band import input_energy
from framework.identification._models.first_order import FirstOrder
from framework.identification._models.identify import identify
from framework.identification._models.on_response import ResponseFit
from framework.identification._models.result import Identification
from framework.identification._models.selection import estimates_of
from framework.identification._models.time_scales import TimeScales
from framework.identification._order import (
    Past,
    longest_order,
    order_weights,
    require_fits,
    resolve_past,
)
from framework.identification._plant_estimate import PlantEstimate, estimate_plant
from framework.identification._predictor import LinearPredictor
from framework.identification._scoring import fit_percent, prediction_fit
from framework.identification._spectrum import measured_response, period_of

__all__ = [
    "Backlash",
    "Estimate",
    "FirstOrder",
    "HankelData",
    "Identification",
    "LinearPredictor",
    "MeasuredResponse",
    "Parameter",
    "Past",
    "Path",
    "PlantEstimate",
    "ResponseFit",
    "RigidBody",
    "ScreenedLog",
    "TimeScales",
    "count_windows",
    "estimate_plant",
    "estimates_of",
    "fit_percent",
    "hankel_data",
    "identify",
    "input_energy",
    "longest_order",
    "measured_response",
    "order_weights",
    "period_of",
    "prediction_fit",
    "require_fits",
    "resolve_past",
]
