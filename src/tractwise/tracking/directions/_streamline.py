"""The principal direction of the interpolated tensor."""

from typing import Any, NamedTuple

from tractwise._numerics.eigen import anisotropy, principal_direction
from tractwise._numerics.interpolation.tensors import tensor_at, tensor_interpolator
from tractwise._runtime.types import Vector
from tractwise.core.tensor_field import TensorField
from tractwise.tracking._integrators import Stepper, stepper
from tractwise.tracking._loop import STEER


class Principal(NamedTuple):
    """Steers along v1."""

    tensors: Any


def streamline(
    field: TensorField,
    *,
    step: float | None,
    integrator: str,
    interpolation: str,
    sharpness: float | None,
) -> Stepper:
    """Build the direction getter that follows the principal eigenvector."""
    getter = Principal(tensor_interpolator(field._masked, interpolation, sharpness))
    return stepper(getter, field.grid, step, integrator)


@STEER.of(Principal)
def _steer(getter: Principal, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    tensor = tensor_at(getter.tensors, point)
    return principal_direction(tensor, heading), anisotropy(tensor)
