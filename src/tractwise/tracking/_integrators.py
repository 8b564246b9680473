"""Steps of one length, for any guide that can `steer`."""

from typing import Any, NamedTuple

from tractwise._numerics.vectors import add_scaled, unit
from tractwise._runtime.errors import check_choice, check_range
from tractwise._runtime.types import Vector
from tractwise.core.grid import Grid
from tractwise.tracking._loop import ADVANCE, STEER, steer

_STAGES = {"euler": 1, "rk2": 2, "rk4": 4}


class Stepper(NamedTuple):
    """A guide, followed by a Runge-Kutta rule."""

    guide: Any
    step: float
    stages: int
    overshoot: float = 0.0


def stepper(guide: Any, grid: Grid, step: float | None, integrator: str) -> Stepper:
    """Follow a guide in steps of `step` mm, by default half of the voxel's shortest edge."""
    check_choice("integrator", integrator, _STAGES)
    if step is None:
        step = round(float(grid.voxel_size.min()) / 2, 4)
    check_range("step", step, 1e-3)
    return Stepper(guide, float(step), _STAGES[integrator])


@STEER.of(Stepper)
def _steer(rule: Stepper, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    return steer(rule.guide, point, heading, first)


@ADVANCE.of(Stepper)
def _advance(
    rule: Stepper, point: Vector, probe: Vector, direction: Vector
) -> tuple[Vector, float]:
    slope = total = direction
    for stage in range(1, rule.stages):
        reach = 1.0 if stage == 3 else 0.5
        slope = steer(rule.guide, add_scaled(point, slope, reach * rule.step), direction, False)[0]
        total = add_scaled(total, slope, 1.0 / reach)
    return unit(total) if rule.stages == 4 else slope, rule.step
