"""Kernels: loops that numba compiles once, and that later runs load as plain machine code.

Importing numba and loading its own cache costs a short job most of a second, and that cache is not safe when many
jobs start at once or nothing is writable. So numba is imported only to compile.
"""

import ctypes
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from effcorr.arrays import digest
from effcorr.jit import cache, machine

Function = TypeVar("Function", bound=Callable[..., Any])
#: the dtype and the number of dimensions of each argument; 0 dimensions for a number
Signature = tuple[tuple[np.dtype[Any], int], ...]

_WHOLE = (np.dtype(np.int64), 0)
_REAL = (np.dtype(np.float64), 0)


def kernel(*, reorder_sums: bool = False) -> Callable[[Function], Function]:
    """Decorator for a function of numbers and C-contiguous arrays that returns nothing or a whole number.

    One that can allocate or raise, as range() with a variable step does, is compiled anew in every run.
    `reorder_sums` lets the compiler vectorise additions; NaN keeps its meaning either way.
    """

    def decorate(function: Function) -> Function:
        @functools.cache
        def native(signature: Signature) -> Callable[..., int]:
            return _load(function, signature, reorder_sums)

        @functools.wraps(function)
        def call(*arguments: Any) -> int:
            signature = []
            flat: list[Any] = []
            for argument in arguments:
                if isinstance(argument, np.ndarray):
                    if not (argument.flags.c_contiguous and argument.dtype.isnative):
                        raise TypeError(f"{function.__name__} needs contiguous arrays in native byte order")
                    signature.append((argument.dtype, argument.ndim))
                    flat += (argument.ctypes.data, *argument.shape)
                else:
                    signature.append(_REAL if isinstance(argument, float) else _WHOLE)
                    flat.append(argument)
            return native(tuple(signature))(*flat)

        return cast(Function, call)

    return decorate


def _load(function: Callable[..., Any], signature: Signature, reorder_sums: bool) -> Callable[..., int]:
    sources = [Path(inspect.getfile(function)), *sorted(Path(__file__).parent.glob("*.py"))]
    key = digest(*(path.read_bytes() for path in sources), signature, machine.identity())
    name = f"{function.__name__}_{key}"
    code = cache.load(name)
    if code is None:
        from effcorr.jit.compiler import compiled

        code, stands_alone = compiled(function, signature, reorder_sums, name)
        if stands_alone:
            cache.save(name, code)
    types: list[Any] = []
    for dtype, dimensions in signature:
        if dimensions:
            types += [ctypes.c_void_p, *[ctypes.c_int64] * dimensions]
        elif dtype.kind == "f":
            types.append(ctypes.c_double)
        else:
            types.append(ctypes.c_int64)
    return ctypes.CFUNCTYPE(ctypes.c_int64, *types)(machine.address(code, name))
