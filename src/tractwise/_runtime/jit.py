"""How kernels are compiled: `kernel` for entry points, `inline` and `Generic` for their parts.

Kernels allocate nothing, which lets Numba leave out reference counting. They hold no lock, so
`_runtime.threads` runs them side by side.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},  # NaN and infinity keep their meaning
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep it on disk."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(ImportError):  # the cache needs Numba's internals, and kernels run without it
        from tractwise._runtime.kernel_cache import KernelCache

        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a part of a kernel into each of its callers."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    )


def _on_stack(dtype: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, target.get_data_type(dtype), size=160)

    return numba.types.CPointer(dtype)(), generate


@intrinsic
def scratch(context: Any) -> Any:
    """Within a kernel, ``scratch()`` points to 160 uninitialized float64 values on the stack."""
    return _on_stack(numba.float64)


@intrinsic
def scratch_floats(context: Any) -> Any:
    """Do as `scratch`, for float32."""
    return _on_stack(numba.float32)


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Within a kernel, start to load an element, by its flat index. It may lie out of bounds."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = target.make_array(signature.args[0])(target, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data

    return numba.void(array, numba.int64), generate


class Generic:
    """A part of a kernel that is chosen, when compiling, by the class of its first argument.

    That argument is a named tuple. One loop thus serves many methods with no call overhead,
    and, unlike a loop that is passed a function, it can be kept on disk. With `is_default`, the
    declaration serves the classes that have no version of their own.
    """

    def __init__(self, declaration: Callable[..., Any], *, is_default: bool = False) -> None:
        self._versions: dict[type, Callable[..., Any]] = {}
        options = {**_OPTIONS, "forceinline": True}

        @overload(declaration, strict=False, jit_options=options)
        def choose(*arguments: Any) -> Callable[..., Any]:
            owner = arguments[0].instance_class
            return self._versions.get(owner, declaration) if is_default else self._versions[owner]

    def of(self, owner: type) -> Callable[[Function], Function]:
        """Register the decorated function as the version for the named tuple `owner`."""

        def register(function: Function) -> Function:
            self._versions[owner] = function
            return function

        return register
