"""Python's operators for images. NumPy's functions are left alone, and give arrays."""

import operator
from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np


def _forward(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *other: self._operate(operation, *other)


def _reflected(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, other: self._operate(lambda a, b: operation(b, a), other)


def _equality(operation: Callable[..., Any]) -> Callable[..., Any]:
    def compare(self: Any, other: Any) -> Any:
        # With anything else it stays identity, which lists, dicts and defaults rely on.
        is_values = isinstance(other, Number | np.ndarray) and not isinstance(other, bool)
        return self._operate(operation, other) if is_values else NotImplemented

    return compare


class Arithmetic:
    """Sends each operator to ``_operate(operation, *others)``."""

    __add__, __radd__ = _forward(operator.add), _reflected(operator.add)
    __sub__, __rsub__ = _forward(operator.sub), _reflected(operator.sub)
    __mul__, __rmul__ = _forward(operator.mul), _reflected(operator.mul)
    __truediv__, __rtruediv__ = _forward(operator.truediv), _reflected(operator.truediv)
    __floordiv__, __rfloordiv__ = _forward(operator.floordiv), _reflected(operator.floordiv)
    __mod__, __rmod__ = _forward(operator.mod), _reflected(operator.mod)
    __pow__, __rpow__ = _forward(operator.pow), _reflected(operator.pow)
    __xor__, __rxor__ = _forward(operator.xor), _reflected(operator.xor)
    __and__, __rand__ = _forward(operator.and_), _reflected(operator.and_)
    __or__, __ror__ = _forward(operator.or_), _reflected(operator.or_)
    __lt__, __le__ = _forward(operator.lt), _forward(operator.le)
    __gt__, __ge__ = _forward(operator.gt), _forward(operator.ge)
    __neg__, __abs__ = _forward(operator.neg), _forward(operator.abs)
    __invert__ = _forward(operator.invert)
    __eq__, __ne__ = _equality(operator.eq), _equality(operator.ne)
    __hash__ = object.__hash__
