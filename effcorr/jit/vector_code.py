"""Compiles loops given as LLVM IR on vectors of doubles. That takes milliseconds, where numba takes seconds."""

import ctypes
import functools
from collections.abc import Callable

from llvmlite import binding

from effcorr.arrays import digest
from effcorr.jit import cache, machine

WIDTH = 4
REALS = f"<{WIDTH} x double>"
TRUTHS = f"<{WIDTH} x i1>"

#: glibc's vector functions are a few units off in the last digit. So only those whose results are irrational are used.
_IRRATIONAL = {"exp", "log", "erf", "atan2", "sin", "cos", "tan", "sinh", "cosh", "tanh"}
_IRRATIONAL |= {"asin", "acos", "atan", "asinh", "acosh", "atanh"}


@functools.cache
def _has_vector_library() -> bool:
    if "+avx2" not in machine.identity()[2]:
        return False
    try:
        binding.load_library_permanently("libmvec.so.1")
    except RuntimeError:
        return False
    return True


def library_function(name: str, arguments: int) -> tuple[str, str]:
    """A function of the C library for vectors: the symbol to call, and the IR that declares it."""
    symbol = f"_ZGVdN{WIDTH}{'v' * arguments}_{name}"
    if name in _IRRATIONAL and _has_vector_library() and binding.address_of_symbol(symbol):
        return symbol, f"declare {REALS} @{symbol}({', '.join([REALS] * arguments)}) nounwind"
    parameters = ", ".join(f"{REALS} %a{number}" for number in range(arguments))
    lines = [f"declare double @{name}({', '.join(['double'] * arguments)}) nounwind"]
    lines.append(f"define internal {REALS} @each_{name}({parameters}) {{")
    so_far = "zeroinitializer"
    for lane in range(WIDTH):
        lines += [f"%a{n}.{lane} = extractelement {REALS} %a{n}, i32 {lane}" for n in range(arguments)]
        lines.append(f"%r{lane} = call double @{name}({', '.join(f'double %a{n}.{lane}' for n in range(arguments))})")
        lines.append(f"%v{lane} = insertelement {REALS} {so_far}, double %r{lane}, i32 {lane}")
        so_far = f"%v{lane}"
    return f"each_{name}", "\n".join([*lines, f"ret {REALS} {so_far}", "}"])


@functools.cache
def loaded_loop(text: str) -> Callable[[int, int, int], int]:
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
    return signature(machine.address(code, name))
