"""Kernels: loops that numba compiles once, and that later runs load as plain machine code.

Importing numba and loading its own cache costs a short job most of a second, and that cache is not safe when many
jobs start at once or nothing is writable. So numba is imported only to compile.
"""

import ctypes
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from effcorr.arrays import digest
from effcorr.jit import machine

Function = TypeVar("Function", bound=Callable[..., Any])


class Parameter(NamedTuple):
    """The type of one argument of a kernel."""

    dtype: np.dtype[Any]
    #: 0 for a number
    dimensions: int = 0
    #: for a tuple of such arrays, its length
    tuple_length: int | None = None


Signature = tuple[Parameter, ...]


def kernel(*, reorder_sums: bool = False, unroll: bool = False) -> Callable[[Function], Function]:
    """Return a decorator that compiles a function of numbers, C-contiguous arrays and tuples of such arrays.

    The function returns nothing or a whole number, and no index is checked. One that can allocate or raise, as range()
    with a variable step does, is compiled anew in every run.
    Variables of its module or of an enclosing function become constants of the code.
    `reorder_sums` lets the compiler vectorise additions; NaN keeps its meaning either way.
    `unroll` has it write out the loops whose length is such a constant.
    """

    def decorate(function: Function) -> Function:
        @functools.cache
        def native(signature: Signature) -> Callable[..., int]:
            return _load(function, signature, reorder_sums, unroll)

        @functools.wraps(function)
        def call(*arguments: Any) -> int:
            signature = []
            flat: list[Any] = []
            for argument in arguments:
                if not isinstance(argument, np.ndarray | tuple):
                    signature.append(Parameter(np.dtype(float if isinstance(argument, float) else np.int64)))
                    flat.append(argument)
                    continue
                arrays, length = (argument, len(argument)) if isinstance(argument, tuple) else ((argument,), None)
                dtype, dimensions = arrays[0].dtype, arrays[0].ndim
                for array in arrays:
                    if not (array.flags.c_contiguous and dtype.isnative):
                        raise TypeError(f"{function.__name__} needs contiguous arrays in native byte order")
                    if (array.dtype, array.ndim) != (dtype, dimensions):
                        raise TypeError(f"{function.__name__} needs arrays of one type in a tuple")
                    flat += (array.ctypes.data, *array.shape)
                signature.append(Parameter(dtype, dimensions, length))
            return native(tuple(signature))(*flat)

        return cast(Function, call)

    return decorate


def _ingredients(function: Callable[..., Any]) -> list[object]:
    """Return all that decides what a function is compiled to. Stored code is used only if none of it has changed."""
    sources = [Path(inspect.getfile(function)), *sorted(Path(__file__).parent.glob("*.py"))]
    # A constant may be imported from another file, as the columns of the sums are.
    used, code = inspect.getclosurevars(function), function.__code__
    values = [*used.nonlocals.values(), *used.globals.values(), *code.co_consts]
    constants = [value for value in values if not (callable(value) or inspect.ismodule(value) or inspect.iscode(value))]
    # The bytecode is that of this process, even if the files have been updated since it began.
    return [*(path.read_bytes() for path in sources), *constants, code.co_code, code.co_names]


def _load(function: Callable[..., Any], signature: Signature, reorder_sums: bool, unroll: bool) -> Callable[..., int]:
    """Return the machine code for these types of arguments, from the cache or else newly compiled."""
    name = f"{function.__name__}_{digest(*_ingredients(function), signature, machine.identity())}"
    code = machine.load_cached(name)
    if code is None:
        from effcorr.jit.compiler import compiled

        code, stands_alone = compiled(function, signature, name, reorder_sums, unroll)
        if stands_alone:
            machine.save_cached(name, code)
    types: list[Any] = []
    for dtype, dimensions, tuple_length in signature:
        if dimensions:
            types += [ctypes.c_void_p, *[ctypes.c_int64] * dimensions] * (tuple_length or 1)
        elif dtype.kind == "f":
            types.append(ctypes.c_double)
        else:
            types.append(ctypes.c_int64)
    return ctypes.CFUNCTYPE(ctypes.c_int64, *types)(machine.address(code, name))
