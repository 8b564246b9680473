"""Eight numbers as one value of a kernel, on which +, - and * are vector instructions.

Numba unrolls a loop this short before it would vectorize it, so it is said outright. A plain
number beside such a value stands for eight of itself.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8
Lanes = Any  # for annotations

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _define(operation: Any, instruction: str) -> None:
    @infer_global(operation)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return _LANES(*kinds) if _LANES in kinds else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (
            _vector(context, builder, *pair) for pair in zip(signature.args, values, strict=True)
        )
        return getattr(builder, instruction)(a, b, flags=["contract"])

    for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(operation, *kinds)(lower)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def splat(context: Any, number: Any) -> Any:
    """Return eight of a number."""
    return _LANES(number), lambda target, builder, _, values: _vector(
        target, builder, number, *values
    )


def _address(builder: Any, pointer: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(pointer, _VECTOR.as_pointer()), [row])


@intrinsic
def load(context: Any, pointer: Any, row: Any) -> Any:
    """Return a row of eight from `scratch`."""

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(builder, *values), align=8)

    return _LANES(pointer, types.intp), generate


@intrinsic
def store(context: Any, pointer: Any, row: Any, lanes: Any) -> Any:
    """Set a row of eight in `scratch`."""

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(builder, *values[:2]), align=8)
        return target.get_dummy_value()

    return types.none(pointer, types.intp, _LANES), generate


@intrinsic
def sqrt(context: Any, lanes: Any) -> Any:
    """Return the square roots."""

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return _LANES(_LANES), generate


@intrinsic
def zero_below(context: Any, lanes: Any, limit: Any) -> Any:
    """Put 0 in place of what is under a limit, or is not a number."""

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_kept = builder.fcmp_ordered(">=", values[0], _vector(target, builder, limit, values[1]))
        return builder.select(is_kept, values[0], _VECTOR(None))

    return _LANES(_LANES, limit), generate


@intrinsic
def lerp_six(context: Any, values: Any, offset: Any, strides: Any, weights: Any) -> Any:
    """Interpolate trilinearly among eight runs of six float32, given three strides and weights."""

    def generate(target: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = target.make_array(values)(target, builder, given[0]).data
        steps, fractions = (cgutils.unpack_tuple(builder, x) for x in given[2:])
        six = ir.VectorType(ir.FloatType(), 6)

        def along(axis: int, index: Any) -> Any:
            if axis < 0:
                return builder.load(
                    builder.bitcast(builder.gep(data, [index]), six.as_pointer()), align=4
                )
            near, far = along(axis - 1, index), along(axis - 1, builder.add(index, steps[axis]))
            weight = builder.insert_element(
                six(ir.Undefined), builder.fptrunc(fractions[axis], six.element), _INDEX(0)
            )
            weight = builder.shuffle_vector(weight, weight, ir.VectorType(_INDEX, 6)(None))
            rise = builder.fmul(weight, builder.fsub(far, near), flags=["contract"])
            return builder.fadd(near, rise, flags=["contract"])

        blend = builder.fpext(along(2, given[1]), ir.VectorType(ir.DoubleType(), 6))
        parts = [builder.extract_element(blend, _INDEX(n)) for n in range(6)]
        return target.make_tuple(builder, signature.return_type, parts)

    if values.dtype != types.float32 or values.layout != "C":
        return None
    kinds = values, types.intp, types.UniTuple(types.intp, 3), types.UniTuple(types.float64, 3)
    return types.UniTuple(types.float64, 6)(*kinds), generate
