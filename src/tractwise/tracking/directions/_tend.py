"""Tensor deflection: the whole tensor bends the incoming direction."""

from typing import Any, NamedTuple

from tractwise._numerics.eigen import anisotropy, principal_direction, tensor_times
from tractwise._numerics.interpolation.tensors import tensor_at, tensor_interpolator
from tractwise._numerics.vectors import add_scaled, scaled, unit
from tractwise._runtime.errors import check_range
from tractwise._runtime.types import Vector
from tractwise.core.tensor_field import TensorField
from tractwise.tracking._integrators import Stepper, stepper
from tractwise.tracking._loop import STEER


class Tend(NamedTuple):
    """Steers along ``f v1 + (1 - f) ((1 - g) v + g D v)``."""

    tensors: Any
    f: float
    g: float


def tend(
    field: TensorField,
    *,
    step: float | None,
    interpolation: str,
    sharpness: float | None,
    v1_weight: float,
    deflection: float,
) -> Stepper:
    """Build the TEND direction getter. Each step deflects the last, so integration is Euler's."""
    check_range("v1_weight", v1_weight, 0, 1)
    check_range("deflection", deflection, 0, 1)
    getter = Tend(
        tensor_interpolator(field._masked, interpolation, sharpness),
        float(v1_weight),
        float(deflection),
    )
    return stepper(getter, field.grid, step, "euler")


@STEER.of(Tend)
def _steer(getter: Tend, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    tensor = tensor_at(getter.tensors, point)
    direction = principal_direction(tensor, heading)
    if not first:
        deflected = add_scaled(
            scaled(heading, 1.0 - getter.g), unit(tensor_times(tensor, heading)), getter.g
        )
        direction = unit(add_scaled(scaled(direction, getter.f), deflected, 1.0 - getter.f))
    return direction, anisotropy(tensor)
