"""One step of a controller, on the plant or in its prediction."""

from framework import Controller
from framework.arrays import Array, as_sample


def move_of(controller: Controller, y: Array, set_point: Array, d: Array, inputs: int) -> Array:
    """Return a finite move. ``d`` is empty for a controller that is given no disturbances."""
    forward = {"disturbance": d.copy()} if d.size else {}
    move = controller.step(y.copy(), set_point.copy(), **forward)
    return as_sample(move, "The controller's move", inputs).copy()
