"""task=design_trials: how often a design from a log holds on the true process."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import framework
from ddc_plugins.process_loops._choices import (
    designed_controller,
    is_general_default,
    users_choices,
)
from ddc_plugins.process_loops._plant import ProcessLoop
from ddc_plugins.process_loops._results import report_of
from ddc_plugins.process_loops._trial import Trial, design_trial
from framework.options import Component, Count
from framework.reporting import label_of, progress

# Starting a process takes about as long as this many trials.
_TRIALS_PER_PROCESS = 4


@dataclass(kw_only=True)
class DesignTrials(Component):
    """Design from the log of a new random process for each seed, and test on the true process."""

    processes: Count | None = None
    """The most processes to share the draws between. Unset: one for each core."""
    as_named: bool = False
    """Design with the command's controller even if it is `tpc`. Otherwise `tpc`, which a simulation
    gets when no controller is named, stands for the default of `task=design`."""

    def check(self, experiment: framework.Experiment) -> None:
        """Refuse another plant, and a controller that cannot be designed from a log."""
        _loop_of(experiment)
        designed_controller(self._choices(experiment))

    def run(self, experiment: framework.Experiment) -> framework.Report:
        """Try the draws `seed`, `seed` + 1, ..., as many as there are `repeats`."""
        from joblib import Parallel, delayed, effective_n_jobs

        loop, choices = _loop_of(experiment), self._choices(experiment)
        label = label_of("controller", designed_controller(choices))
        draws = range(experiment.seed, experiment.seed + experiment.repeats)
        worthwhile = max(len(draws) // _TRIALS_PER_PROCESS, 1)
        processes = min(effective_n_jobs(self.processes or -1), worthwhile)
        results = Parallel(processes, return_as="generator")(
            delayed(_trial)(loop, draw, choices) for draw in draws
        )
        trials = [each for _, each in zip(progress(draws, "Trials", "loops"), results, strict=True)]
        heading = f"task=design with {label} on the process loops {draws[0]} to {draws[-1]}"
        report = report_of(trials, heading)
        if label != (other := label_of("controller", experiment.controller)):
            note = f"{label} is the default of task=design. For {other}, add task.as_named=true."
            report.summary = [*report.summary, note]
        return report

    def _choices(self, experiment: framework.Experiment) -> dict[str, Any]:
        return users_choices(experiment, self.as_named or not is_general_default(experiment))


def _loop_of(experiment: framework.Experiment) -> ProcessLoop:
    if not isinstance(experiment.plant, ProcessLoop):
        raise framework.Error(
            "task=design_trials needs plant=process_loop. experiment=process_loops chooses both."
        )
    return experiment.plant


def _trial(loop: ProcessLoop, draw: int, choices: dict[str, Any]) -> Trial:
    return design_trial(dataclasses.replace(loop, draw=draw), **choices)
