"""Eight float64, or sixteen float32, as one value of a kernel, whose arithmetic is vectorized.

Numba unrolls a loop this short before it would vectorize it, so it is said outright. A plain
number beside such a value stands for as many of itself.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES, FLOATS = 8, 16
Lanes = Any  # for annotations

_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self, dtype: Any, element: Any, count: int) -> None:
        super().__init__(f"{count} lanes of {dtype}")
        self.dtype, self.vector = dtype, ir.VectorType(element, count)


_LANES = _LanesType(types.float64, ir.DoubleType(), LANES)
_FLOATS = _LanesType(types.float32, ir.FloatType(), FLOATS)
_VECTOR = _LANES.vector


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


def _vector(context: Any, builder: Any, kind: Any, value: Any, lanes: Any = _LANES) -> Any:
    if kind == lanes:
        return value
    number = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(lanes.vector(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, lanes.vector.count)(None))


def _define(operation: Any, instruction: str) -> None:
    @infer_global(operation)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return next((x(*kinds) for x in kinds if isinstance(x, _LanesType)), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        a, b = (_vector(context, builder, kind, x, signature.return_type) for kind, x in pairs)
        return getattr(builder, instruction)(a, b, flags=["contract"])

    for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(operation, *kinds)(lower)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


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


def _floats_at(target: Any, builder: Any, kind: Any, data: Any, index: Any, vector: Any) -> Any:
    if isinstance(kind, types.Array):
        data = target.make_array(kind)(target, builder, data).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


@intrinsic
def load_floats(context: Any, array: Any, index: Any) -> Any:
    """Return sixteen from a flat index of a contiguous array of float32, or of `scratch_floats`."""

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _floats_at(target, builder, array, values[0], values[1], _FLOATS.vector)
        return builder.load(address, align=4)

    return (_FLOATS(array, types.intp), generate) if array.dtype == types.float32 else None


@intrinsic
def store_floats(context: Any, array: Any, index: Any, floats: Any) -> Any:
    """Set sixteen from a flat index of a contiguous array or of scratch, which may be float64."""

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = values[2]
        if array.dtype == types.float64:
            stored = builder.fpext(stored, ir.VectorType(ir.DoubleType(), FLOATS))
        address = _floats_at(target, builder, array, values[0], values[1], stored.type)
        builder.store(stored, address, align=4)
        return target.get_dummy_value()

    return types.none(array, types.intp, _FLOATS), generate


@intrinsic
def sqrt(context: Any, lanes: Any) -> Any:
    """Return the square roots."""

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(lanes.vector, [lanes.vector])
        name = f"llvm.sqrt.v{lanes.vector.count}f{lanes.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return lanes(lanes), generate


@intrinsic
def zero_below(context: Any, lanes: Any, limit: Any) -> Any:
    """Put 0 in place of what is under a limit, or is not a number."""

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        limits = _vector(target, builder, limit, values[1], lanes)
        is_kept = builder.fcmp_ordered(">=", values[0], limits)
        return builder.select(is_kept, values[0], lanes.vector(None))

    return lanes(lanes, limit), generate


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
