"""The principal direction of the interpolated tensor."""

from typing import Any, NamedTuple

from tractwise.core._eigen import anisotropy, principal_direction
from tractwise.core._interpolation import sampler, tensor_at
from tractwise.core._tensor_field import TensorField
from tractwise.core._types import Vector
from tractwise.tracking._loop import STEER
from tractwise.tracking._stepping import Stepper, stepper


class Principal(NamedTuple):
    """Steers along v1."""

    tensors: Any


def streamline(
    field: TensorField,
    *,
    step: float | None = None,
    integrator: str = "rk2",
    interpolation: str = "linear",
    sharpness: float | None = None,
) -> Stepper:
    """Build the rule."""
    guide = Principal(sampler(field, interpolation, sharpness))
    return stepper(guide, field.grid, step, integrator)


@STEER.of(Principal)
def _steer(rule: Principal, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    tensor = tensor_at(rule.tensors, point)
    return principal_direction(tensor, heading), anisotropy(tensor)
