"""What components provide: the methods that each kind must have, and the optional capabilities.

All are structural protocols, so a component follows one by having its members, and inherits from
nothing. ``supports(component, protocol)`` is the one way to ask for a capability.
"""

from framework._components.capabilities import supports
from framework._components.defaults import HasDefaults
from framework._components.extras import (
    Bumpless,
    ChecksPlant,
    Closable,
    CountsMissingMeasurements,
    CountsSaturation,
    CountsSolverFailures,
    DeclaresNeedForData,
    Deployable,
    Exportable,
    FeedsForward,
    HasEvents,
    HasHighestInput,
    HasHomePlant,
    HasLowestInput,
    HasPastHorizon,
    HasPredictionHorizon,
    HasTrainingPlant,
    HasTrueOutput,
    Linearisable,
    MatrixPredictor,
    MayBeExact,
    MayBeFallback,
    MayIgnoreInequalities,
    MayRefuseDisturbances,
    MeasuresDisturbances,
    ModelDesigned,
    NamesPredictor,
    OffersAlternatives,
    PreviewsReference,
    Savable,
    TracksInput,
)
from framework._components.protocols import (
    Controller,
    Excitation,
    Identifier,
    Plant,
    Predictor,
    Solver,
    Workspace,
)
from framework._experiment.experiment import ChecksExperiment, Task
from framework._experiment.log_study import LogTask, MayReadOutputsAlone
from framework._experiment.report import ReportsFit
from framework._experiment.run import MayScoreEveryRun, Metric
from framework.identification._models.result import HoldsIdentification
from framework.supervision import HasStatus

__all__ = [
    "Bumpless",
    "ChecksExperiment",
    "ChecksPlant",
    "Closable",
    "Controller",
    "CountsMissingMeasurements",
    "CountsSaturation",
    "CountsSolverFailures",
    "DeclaresNeedForData",
    "Deployable",
    "Excitation",
    "Exportable",
    "FeedsForward",
    "HasDefaults",
    "HasEvents",
    "HasHighestInput",
    "HasHomePlant",
    "HasLowestInput",
    "HasPastHorizon",
    "HasPredictionHorizon",
    "HasStatus",
    "HasTrainingPlant",
    "HasTrueOutput",
    "HoldsIdentification",
    "Identifier",
    "Linearisable",
    "LogTask",
    "MatrixPredictor",
    "MayBeExact",
    "MayBeFallback",
    "MayIgnoreInequalities",
    "MayReadOutputsAlone",
    "MayRefuseDisturbances",
    "MayScoreEveryRun",
    "MeasuresDisturbances",
    "Metric",
    "ModelDesigned",
    "NamesPredictor",
    "OffersAlternatives",
    "Plant",
    "Predictor",
    "PreviewsReference",
    "ReportsFit",
    "Savable",
    "Solver",
    "Task",
    "TracksInput",
    "Workspace",
    "supports",
]
