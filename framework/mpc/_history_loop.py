"""The loop of a formulation, which predicts from a window of recent samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from framework._data.recording import Recording
from framework.arrays import Array
from framework.identification._models.static_gain import lasts
from framework.mpc._cost import CostSpec, Limits
from framework.mpc._feedforward import feedforward_filter, step_responses, with_feedforward
from framework.mpc._formulation import Formulation
from framework.mpc._history_filter import (
    FilteringObserver,
    FilterNoise,
    chosen_noise,
    correction_gain,
)
from framework.mpc._lifting import Lifting, LiftingObserver
from framework.mpc._loop import Loop
from framework.mpc._moves import block_starts, blocked, with_move_cost
from framework.mpc._observer import Observer
from framework.mpc._offset import (
    ending_at_rest,
    imbalance,
    present_target,
    recentred,
    steady_target,
)
from framework.mpc._problem import Problem, condensed, with_tracking_cost
from framework.mpc._target import Steady

# A step response is followed for this long to see whether it dies away.
_SETTLING_SAMPLES = 2000


class HistoryLoop(Loop):
    observer: Observer

    def __init__(
        self,
        formulation: Formulation,
        spec: CostSpec,
        limits: Limits,
        *,
        bias_samples: float,
        moves: int | None,
        filter_noise: FilterNoise | None = None,
    ) -> None:
        self.lifting: Lifting | None = getattr(formulation, "lifting", None)
        layout = replace(spec.layout, states=self.lifting.mixing.shape[1] if self.lifting else 0)
        self.formulation, self._moves, spec = formulation, moves, replace(spec, layout=layout)
        model = formulation.one_step_model(spec.disturbances_as_inputs())
        rests = layout.offset_free or spec.terminal_samples
        self._target = steady_target(imbalance(model, layout), spec) if rests else None
        self._taps = feedforward_filter(model, spec, self._target) if layout.disturbances else None
        self._arguments = layout, model, bias_samples, spec.latest_output
        self._observe_with(filter_noise)
        self.preview = self.forecast = layout.future
        self._last_input = layout.slices["history"].start + self.observer.last_input_places
        super().__init__(spec, limits, formulation.u_op, formulation.y_op)

    def choose_filter(
        self, level: float | Literal["auto"], recordings: Sequence[Recording]
    ) -> None:
        """Filter the history from now on, unless `auto` finds no need."""
        layout, model, _, latest_output = self._arguments
        point = np.concatenate([self.y_op, self.u_op, self.d_op])
        deviations = [np.hstack([each.y, each.u]) - point for each in recordings]
        noise = FilterNoise.at_level_one(model, layout.past, deviations)
        chosen = chosen_noise(level, noise, model, layout, self.first_move(), latest_output)
        if chosen is not None:
            self._observe_with(chosen)
            self._compile()

    def _observe_with(self, noise: FilterNoise | None) -> None:
        self.filter_noise, (layout, model, *_) = noise, self._arguments
        if self.lifting:
            sample = np.append(self.formulation.y_op, self.formulation.u_op)
            origin = np.tile(sample, layout.past)[: layout.outputs - layout.channels]
            self.observer = LiftingObserver(*self._arguments, self.lifting, origin, self._target)
        elif noise is None:
            self.observer = Observer(*self._arguments)
        else:
            gain = correction_gain(model, layout, noise)
            self.observer = FilteringObserver(*self._arguments, gain)

    def running_state(self) -> dict[str, Array]:
        """Return the arrays themselves by their saved names. "disturbance" is the bias."""
        it, plan = self.observer, self.plan.reshape(-1, self.layout.inputs)
        own: dict[str, Any] = {"history": it.history, "disturbance": it.bias, "plan": plan}
        own |= {"d_earlier": it.earlier, "d_unseen": it.unseen} if self.d_op.size else {}
        own |= {"filter.correction": it.correction} if isinstance(it, FilteringObserver) else {}
        own |= {"target.change": it.change} if isinstance(it, LiftingObserver) else {}
        return own | {"target.override": self.override}

    def _problem(self, bound_outputs: bool, target_changes: bool) -> Problem:
        spec, layout, as_inputs = self._spec, self.layout, self._spec.disturbances_as_inputs()
        problem = with_tracking_cost(self.formulation.problem(as_inputs), as_inputs)
        if problem.condense:
            problem = condensed(problem, as_inputs, bound_outputs or spec.terminal_samples > 0)
        if self._taps is not None:
            problem = with_feedforward(problem, spec, self._taps)
        if self._target is not None and layout.offset_free:
            problem = recentred(problem, spec, self._target, target_changes)
        if self._moves is not None and self._moves < layout.future:
            problem = blocked(problem, spec, block_starts(self._moves, layout.future))
        if self._target is not None and spec.terminal_samples:
            problem = ending_at_rest(problem, spec, self._target, target_changes)
        return with_move_cost(problem, spec, self._last_input)

    def _steady(self) -> Steady | None:
        layout, model, *_ = self._arguments
        if self._target is None or not layout.offset_free:
            return None
        target = present_target(self._target, layout, layout.selectors(0)[1])
        return Steady(imbalance(model, layout), target)


def needs_offset_free(formulation: Formulation, spec: CostSpec) -> bool:
    model = formulation.one_step_model(spec.disturbances_as_inputs())
    steps = step_responses(model, spec, _SETTLING_SAMPLES)
    return lasts(steps[:, spec.q > 0, : spec.layout.inputs] * spec.u_typical)
