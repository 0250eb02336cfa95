"""Compiles loops given as LLVM IR on vectors of doubles. That takes milliseconds, where numba takes seconds."""

import ctypes
import functools
import struct
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import binding

from effcorr.arrays import Array, digest
from effcorr.jit import cache, machine

#: rows in one step. More than a register holds, so that the processor has work while it waits for a division.
WIDTH = 16
REALS = f"<{WIDTH} x double>"
TRUTHS = f"<{WIDTH} x i1>"
#: For fewer rows, a loop that merely saves numpy a few passes does not repay loading it.
MANY_ROWS = 20_000

#: takes a count, arrays and an array of constants. It checks no size or type.
LoadedLoop = Callable[[int, Sequence[Array], Array], int]

#: glibc's vector functions are a few units off in the last digit. So only those whose results are irrational are used.
_IRRATIONAL = {"exp", "log", "erf", "atan2", "sin", "cos", "tan", "sinh", "cosh", "tanh"}
_IRRATIONAL |= {"asin", "acos", "atan", "asinh", "acosh", "atanh"}


def splat(number: float) -> str:
    """A number that is part of the code, spelled exactly, in every lane."""
    return f"splat (double 0x{struct.pack('>d', number).hex()})"


def type_text(dtype: np.dtype) -> str:
    """A type of number as the IR spells it."""
    return {"f4": "float", "f8": "double"}.get(dtype.str[1:], f"i{8 * dtype.itemsize}")


def register_lanes() -> int:
    """How many doubles to work on at a time on this processor."""
    return 8 if "+avx512dq" in machine.identity()[2].split(",") else 4


@functools.cache
def _library_lanes() -> int:
    """How many numbers glibc's vector functions take on this processor; 1 if there are none."""
    if "+avx2" not in machine.identity()[2].split(","):
        return 1
    try:
        binding.load_library_permanently("libmvec.so.1")
    except RuntimeError:
        return 1
    return register_lanes()


def library_function(name: str, arguments: int) -> tuple[str, str]:
    """A function of the C library for vectors: the symbol to call, and the IR that defines it."""
    lanes = _library_lanes()
    symbol = f"_ZGV{'e' if lanes == 8 else 'd'}N{lanes}{'v' * arguments}_{name}"
    part = f"<{lanes} x double>"
    if lanes == 1 or name not in _IRRATIONAL or not binding.address_of_symbol(symbol):
        lanes, symbol, part = 1, name, "double"
    parameters = ", ".join(f"{REALS} %a{number}" for number in range(arguments))
    lines = [f"declare {part} @{symbol}({', '.join([part] * arguments)}) nounwind"]
    lines.append(f"define internal {REALS} @each_{name}({parameters}) alwaysinline {{")
    for number in range(arguments):
        lines += [f"%in{number} = alloca {REALS}", f"store {REALS} %a{number}, ptr %in{number}"]
    for lane in range(0, WIDTH, lanes):
        for number in range(arguments):
            lines.append(f"%at{number}.{lane} = getelementptr double, ptr %in{number}, i64 {lane}")
            lines.append(f"%a{number}.{lane} = load {part}, ptr %at{number}.{lane}")
        given = ", ".join(f"{part} %a{number}.{lane}" for number in range(arguments))
        lines += [f"%r{lane} = call {part} @{symbol}({given})", f"store {part} %r{lane}, ptr %at0.{lane}"]
    return f"each_{name}", "\n".join([*lines, f"%result = load {REALS}, ptr %in0", f"ret {REALS} %result", "}"])


@functools.cache
def loaded_loop(text: str) -> LoadedLoop:
    """The module's function `i64 @loop(i64, ptr, ptr)`."""
    name = f"loop_{digest(text, machine.identity())}"
    code = cache.load(name)
    if code is None:
        module = binding.parse_assembly(text.replace("@loop(", f"@{name}("))
        module.verify()
        target = machine.target()
        builder = binding.create_pass_builder(target, binding.create_pipeline_tuning_options(speed_level=1))
        builder.getModulePassManager().run(module, builder)
        code = target.emit_object(module)
        cache.save(name, code)
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
    function = signature(machine.address(code, name))

    def call(count: int, arrays: Sequence[Array], constants: Array) -> int:
        if not all(array.flags.c_contiguous and array.dtype.isnative for array in (*arrays, constants)):
            raise TypeError("a loop needs contiguous arrays in native byte order")
        addresses = np.array([array.ctypes.data for array in arrays], np.uintp)
        return int(function(count, addresses.ctypes.data, constants.ctypes.data))

    return call
