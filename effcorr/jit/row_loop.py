"""Writes and compiles a loop that takes WIDTH rows in each step, as text in LLVM's intermediate language (IR).

Expressions are known only when a job starts, and this compiles in milliseconds where numba would take seconds.
`expression_loop` is its only user, and gives the instructions their meaning.
"""

from __future__ import annotations

import ctypes
import functools
import struct
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import binding

from effcorr.arrays import Array, digest
from effcorr.jit import machine

#: the rows in one step. It is more than a register holds, so that the processor has work during a division.
WIDTH = 16
REALS = f"<{WIDTH} x double>"
TRUTHS = f"<{WIDTH} x i1>"
#: the condition that is false in every row
NO_ROW = "zeroinitializer"

#: the instruction that converts to a double, by the kind of a dtype
_TO_DOUBLE = {"f": "fpext", "i": "sitofp", "u": "uitofp"}
#: how many bytes ahead to prefetch. A loop reads more arrays than the processor prefetches by itself.
_PREFETCH_BYTES = (256, 320)
#: glibc's vector functions are a few units off in the last digit. So only those whose results are irrational are used.
_IRRATIONAL = {"exp", "log", "erf", "atan2", "sin", "cos", "tan", "sinh", "cosh", "tanh"}
_IRRATIONAL |= {"asin", "acos", "atan", "asinh", "acosh", "atanh"}


def splat(number: float) -> str:
    """Return the IR of a vector that holds exactly this number in every row."""
    return f"splat (double 0x{struct.pack('>d', number).hex()})"


def _type_text(dtype: np.dtype) -> str:
    """Return the IR's name for a type of number."""
    return {"f4": "float", "f8": "double"}.get(dtype.str[1:], f"i{8 * dtype.itemsize}")


@functools.cache
def _library_lanes() -> int:
    """Return how many numbers glibc's vector functions take at once on this processor, or 1 if there are none."""
    features = machine.identity()[2].split(",")
    if "+avx2" not in features:
        return 1
    try:
        binding.load_library_permanently("libmvec.so.1")
    except RuntimeError:
        return 1
    return 8 if "+avx512dq" in features else 4


def _library_function(name: str, argument_count: int) -> tuple[str, str]:
    """Return the name and the IR of a function that applies one of the C library to all WIDTH rows."""
    lanes = _library_lanes()
    # glibc names them by the instruction set, the lanes and the arguments, as in _ZGVdN4v_exp.
    symbol = f"_ZGV{'e' if lanes == 8 else 'd'}N{lanes}{'v' * argument_count}_{name}"
    part_type = f"<{lanes} x double>"
    if lanes == 1 or name not in _IRRATIONAL or not binding.address_of_symbol(symbol):
        lanes, symbol, part_type = 1, name, "double"
    parameters = ", ".join(f"{REALS} %a{argument}" for argument in range(argument_count))
    lines = [f"declare {part_type} @{symbol}({', '.join([part_type] * argument_count)}) nounwind"]
    lines.append(f"define internal {REALS} @vector_{name}({parameters}) alwaysinline {{")
    # The arguments are stored in memory, and each call replaces some rows of the first with their results.
    for argument in range(argument_count):
        lines += [f"%in{argument} = alloca {REALS}", f"store {REALS} %a{argument}, ptr %in{argument}"]
    for lane in range(0, WIDTH, lanes):
        for argument in range(argument_count):
            lines.append(f"%at{argument}.{lane} = getelementptr double, ptr %in{argument}, i64 {lane}")
            lines.append(f"%a{argument}.{lane} = load {part_type}, ptr %at{argument}.{lane}")
        given = ", ".join(f"{part_type} %a{argument}.{lane}" for argument in range(argument_count))
        lines += [f"%r{lane} = call {part_type} @{symbol}({given})", f"store {part_type} %r{lane}, ptr %at0.{lane}"]
    return f"vector_{name}", "\n".join([*lines, f"%result = load {REALS}, ptr %in0", f"ret {REALS} %result", "}"])


@functools.cache
def _loaded_function(text: str) -> Callable[..., int]:
    """Compile the IR, or take it from the cache, and return its function loop(rows, arrays, constants)."""
    name = f"loop_{digest(text, machine.identity())}"
    code = machine.load_cached(name)
    if code is None:
        module = binding.parse_assembly(text.replace("@loop(", f"@{name}("))
        module.verify()
        target = machine.target()
        builder = binding.create_pass_builder(target, binding.create_pipeline_tuning_options(speed_level=1))
        builder.getModulePassManager().run(module, builder)
        code = target.emit_object(module)
        machine.save_cached(name, code)
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
    return signature(machine.address(code, name))


class Loop:
    """A loop under construction.

    Most methods add instructions to its body, and return the name of their result. That has the type REALS, or
    TRUTHS for a condition. Their arguments are such names too.
    """

    def __init__(self) -> None:
        self._constants: list[float] = []
        self._declarations: dict[str, None] = {}
        self._preamble: list[str] = []
        self._body: list[str] = []
        self._array_count = 0
        self._gives_up = NO_ROW

    def add(self, instruction: str) -> str:
        name = f"%v{len(self._body)}"
        self._body.append(f"{name} = {instruction}")
        return name

    def constant(self, number: float) -> str:
        """Add a number of the config. It is passed in at run time, so that variations of a cut share their code."""
        index = len(self._constants)
        self._constants.append(number)
        self._preamble += [
            f"%c{index}.at = getelementptr double, ptr %constants, i64 {index}",
            f"%c{index}.one = load double, ptr %c{index}.at",
            f"%c{index}.first = insertelement {REALS} poison, double %c{index}.one, i32 0",
            f"%c{index} = shufflevector {REALS} %c{index}.first, {REALS} poison, <{WIDTH} x i32> zeroinitializer",
        ]
        return f"%c{index}"

    def load(self, dtype: np.dtype) -> str:
        """Read the next array, as a condition if it holds bools and otherwise as doubles."""
        element = _type_text(dtype)
        vector = f"<{WIDTH} x {element}>"
        loaded = self.add(f"load {vector}, ptr {self._next_rows(element)}, align 1")
        if dtype.kind == "b":
            return self.add(f"icmp ne {vector} {loaded}, zeroinitializer")
        if element == "double":
            return loaded
        return self.add(f"{_TO_DOUBLE[dtype.kind]} {vector} {loaded} to {REALS}")

    def store(self, name: str, is_condition: bool) -> None:
        """Write to the next array, which holds bools for a condition and otherwise float64."""
        if is_condition:
            name = self.add(f"zext {TRUTHS} {name} to <{WIDTH} x i8>")
        element = "i8" if is_condition else "double"
        self._body.append(f"store <{WIDTH} x {element}> {name}, ptr {self._next_rows(element)}, align 1")

    def arithmetic(self, instruction: str, a: str, b: str) -> str:
        return self.add(f"{instruction} {REALS} {a}, {b}")

    def compare(self, relation: str, a: str, b: str) -> str:
        return self.add(f"fcmp {relation} {REALS} {a}, {b}")

    def select(self, condition: str, a: str, b: str, kind: str = REALS) -> str:
        return self.add(f"select {TRUTHS} {condition}, {kind} {a}, {kind} {b}")

    def either(self, *conditions: str) -> str:
        return self._combined("or", [condition for condition in conditions if condition != NO_ROW] or [NO_ROW])

    def both(self, *conditions: str) -> str:
        return NO_ROW if NO_ROW in conditions else self._combined("and", list(conditions))

    def opposite(self, condition: str) -> str:
        return self.add(f"xor {TRUTHS} {condition}, splat (i1 true)")

    def intrinsic(self, name: str, *arguments: str) -> str:
        """Call one of LLVM's own functions, such as sqrt or fabs."""
        symbol = f"llvm.{name}.v{WIDTH}f64"
        return self._call(symbol, f"declare {REALS} @{symbol}({', '.join([REALS] * len(arguments))})", arguments)

    def library(self, name: str, *arguments: str) -> str:
        """Call a function of the C library. It is slow for NaN, so such rows pass 0.5 and get NaN afterwards."""
        is_nan = self.compare("uno", arguments[0], arguments[-1])
        harmless = tuple(self.select(is_nan, splat(0.5), argument) for argument in arguments)
        return self.select(is_nan, splat(np.nan), self._call(*_library_function(name, len(arguments)), harmless))

    def give_up_if(self, condition: str) -> None:
        """Make `run` return False if the condition holds in any row."""
        self._gives_up = self.either(self._gives_up, condition)

    def run(self, rows: int, arrays: Sequence[Array]) -> bool:
        """Run the loop, which is compiled the first time, and return False if it gave up.

        `arrays` come in the order of the calls of `load` and `store`. Each has `rows` values, and at least WIDTH.
        """
        if rows < WIDTH or any(len(array) != rows for array in arrays):
            raise ValueError(f"a loop needs arrays of one length, with {WIDTH} rows or more")
        if not all(array.flags.c_contiguous and array.dtype.isnative for array in arrays):
            raise TypeError("a loop needs contiguous arrays in native byte order")
        addresses = np.array([array.ctypes.data for array in arrays], np.uintp)
        constants = np.array(self._constants, float)
        return not self._function(rows, addresses.ctypes.data, constants.ctypes.data)

    @functools.cached_property
    def _function(self) -> Callable[..., int]:
        return _loaded_function(self._text())

    def _text(self) -> str:
        """Return the IR of the whole loop. Its last step overlaps the one before, so that no row is left over."""
        lines = [
            "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)",
            *self._declarations,
            "define i64 @loop(i64 %count, ptr %arrays, ptr %constants) {",
            "start:",
            *self._preamble,
            f"%last = sub i64 %count, {WIDTH}",
            "br label %step",
            "step:",
            "%reached = phi i64 [0, %start], [%next, %step]",
            f"%gave_up = phi {TRUTHS} [zeroinitializer, %start], [%gives_up, %step]",
            "%is_beyond = icmp sgt i64 %reached, %last",
            "%row = select i1 %is_beyond, i64 %last, i64 %reached",
            *self._body,
            f"%gives_up = or {TRUTHS} %gave_up, {self._gives_up}",
            f"%next = add i64 %reached, {WIDTH}",
            "%goes_on = icmp slt i64 %next, %count",
            "br i1 %goes_on, label %step, label %end",
            "end:",
            f"%bits = bitcast {TRUTHS} %gives_up to i{WIDTH}",
            f"%result = zext i{WIDTH} %bits to i64",
            "ret i64 %result",
            "}",
        ]
        return "\n".join(lines)

    def _next_rows(self, element: str) -> str:
        """Take the next array, and return the address of the current step's rows in it."""
        array = f"%array{self._array_count}"
        self._preamble.append(f"{array}.at = getelementptr ptr, ptr %arrays, i64 {self._array_count}")
        self._preamble.append(f"{array} = load ptr, ptr {array}.at")
        self._array_count += 1
        address = self.add(f"getelementptr {element}, ptr {array}, i64 %row")
        cache_lines = 2 if element in ("double", "i64") else 1
        for distance in _PREFETCH_BYTES[:cache_lines]:
            ahead = self.add(f"getelementptr i8, ptr {address}, i64 {distance}")
            self._body.append(f"call void @llvm.prefetch.p0(ptr {ahead}, i32 0, i32 3, i32 1)")
        return address

    def _combined(self, instruction: str, conditions: list[str]) -> str:
        result, *others = conditions
        for other in others:
            result = self.add(f"{instruction} {TRUTHS} {result}, {other}")
        return result

    def _call(self, symbol: str, declaration: str, arguments: tuple[str, ...]) -> str:
        self._declarations[declaration] = None
        typed_arguments = ", ".join(f"{REALS} {argument}" for argument in arguments)
        return self.add(f"call {REALS} @{symbol}({typed_arguments})")
