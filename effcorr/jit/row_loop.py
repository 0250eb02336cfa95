"""Writes the LLVM IR of a loop that takes a few rows at a time. It knows nothing of expressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.jit.vector_code import (
    REALS,
    TRUTHS,
    WIDTH,
    LoadedLoop,
    library_function,
    loaded_loop,
    splat,
    type_text,
)

NO_ROW = "zeroinitializer"
#: the instruction that makes a double, by the kind of a dtype
_WIDENING = {"f": "fpext", "i": "sitofp", "u": "uitofp"}
#: bytes ahead in each array. A loop has more arrays than the processor follows of its own accord.
_PREFETCHED = (256, 320)


class CompiledLoop(NamedTuple):
    """A Loop as machine code."""

    function: LoadedLoop
    constants: Array

    def run(self, rows: int, arrays: Sequence[Array]) -> bool:
        """False if it gave up. The arrays come in the order in which the Loop took them."""
        if rows < WIDTH:
            raise ValueError(f"a loop needs {WIDTH} rows or more")
        return not self.function(rows, arrays, self.constants)


class Loop:
    """Each method adds instructions, and gives the name of their result: REALS, or TRUTHS for a condition."""

    def __init__(self) -> None:
        self._constants: list[float] = []
        self._declarations: dict[str, None] = {}
        self._preamble: list[str] = []
        self._body: list[str] = []
        self._arrays = 0
        self._gives_up = NO_ROW

    def add(self, instruction: str) -> str:
        name = f"%v{len(self._body)}"
        self._body.append(f"{name} = {instruction}")
        return name

    def constant(self, number: float) -> str:
        """A number of the config. It is passed in, so that variations of a cut share their code."""
        place = len(self._constants)
        self._constants.append(number)
        self._preamble += [
            f"%c{place}.at = getelementptr double, ptr %constants, i64 {place}",
            f"%c{place}.one = load double, ptr %c{place}.at",
            f"%c{place}.first = insertelement {REALS} poison, double %c{place}.one, i32 0",
            f"%c{place} = shufflevector {REALS} %c{place}.first, {REALS} poison, <{WIDTH} x i32> zeroinitializer",
        ]
        return f"%c{place}"

    def load(self, dtype: np.dtype) -> str:
        """The rows of the next array."""
        element = type_text(dtype)
        vector = f"<{WIDTH} x {element}>"
        loaded = self.add(f"load {vector}, ptr {self._next_rows(element)}, align 1")
        if dtype.kind == "b":
            return self.add(f"icmp ne {vector} {loaded}, zeroinitializer")
        if element == "double":
            return loaded
        return self.add(f"{_WIDENING[dtype.kind]} {vector} {loaded} to {REALS}")

    def store(self, name: str, is_condition: bool) -> None:
        """Write to the next array, of bool or of float64."""
        if is_condition:
            name = self.add(f"zext {TRUTHS} {name} to <{WIDTH} x i8>")
        element = "i8" if is_condition else "double"
        self._body.append(f"store <{WIDTH} x {element}> {name}, ptr {self._next_rows(element)}, align 1")

    def store_whole(self, name: str) -> None:
        """Write to the next array, of int32, in which the numbers must fit."""
        vector = f"<{WIDTH} x i32>"
        whole = self.add(f"fptosi {REALS} {name} to {vector}")
        self._body.append(f"store {vector} {whole}, ptr {self._next_rows('i32')}, align 1")

    def store_bits(self, condition: str) -> None:
        """Write to the next array, which has one bit for each row."""
        bits = f"i{WIDTH}"
        overlap = self.add(f"trunc i64 {self.add('sub i64 %reached, %row')} to {bits}")
        unwritten = self.add(f"lshr {bits} {self.add(f'bitcast {TRUTHS} {condition} to {bits}')}, {overlap}")
        address = self.add(f"getelementptr i8, ptr {self._next_array()}, i64 {self.add('lshr i64 %reached, 3')}")
        self._body.append(f"store {bits} {unwritten}, ptr {address}, align 1")

    def arithmetic(self, instruction: str, a: str, b: str) -> str:
        return self.add(f"{instruction} {REALS} {a}, {b}")

    def compare(self, relation: str, a: str, b: str) -> str:
        return self.add(f"fcmp {relation} {REALS} {a}, {b}")

    def select(self, condition: str, a: str, b: str, kind: str = REALS) -> str:
        return self.add(f"select {TRUTHS} {condition}, {kind} {a}, {kind} {b}")

    def either(self, *conditions: str) -> str:
        return self._combined("or", [each for each in conditions if each != NO_ROW] or [NO_ROW])

    def both(self, *conditions: str) -> str:
        return NO_ROW if NO_ROW in conditions else self._combined("and", list(conditions))

    def opposite(self, condition: str) -> str:
        return self.add(f"xor {TRUTHS} {condition}, splat (i1 true)")

    def intrinsic(self, name: str, *arguments: str) -> str:
        symbol = f"llvm.{name}.v{WIDTH}f64"
        return self._call(symbol, f"declare {REALS} @{symbol}({', '.join([REALS] * len(arguments))})", arguments)

    def library(self, name: str, *arguments: str) -> str:
        """A function of the C library that gives NaN for NaN. It is spared those, for which it takes a slow way."""
        is_nan = self.compare("uno", arguments[0], arguments[-1])
        harmless = tuple(self.select(is_nan, splat(0.5), each) for each in arguments)
        return self.select(is_nan, splat(np.nan), self._call(*library_function(name, len(arguments)), harmless))

    def give_up_if(self, condition: str) -> None:
        self._gives_up = self.either(self._gives_up, condition)

    def compiled(self) -> CompiledLoop:
        """What has been added so far."""
        return CompiledLoop(loaded_loop(self._text()), np.array(self._constants, float))

    def _text(self) -> str:
        """The module. Its last step overlaps the one before, so that no row is left over."""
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
            f"%doubts = phi {TRUTHS} [zeroinitializer, %start], [%more_doubts, %step]",
            "%is_beyond = icmp sgt i64 %reached, %last",
            "%row = select i1 %is_beyond, i64 %last, i64 %reached",
            *self._body,
            f"%more_doubts = or {TRUTHS} %doubts, {self._gives_up}",
            f"%next = add i64 %reached, {WIDTH}",
            "%goes_on = icmp slt i64 %next, %count",
            "br i1 %goes_on, label %step, label %end",
            "end:",
            f"%bits = bitcast {TRUTHS} %more_doubts to i{WIDTH}",
            f"%result = zext i{WIDTH} %bits to i64",
            "ret i64 %result",
            "}",
        ]
        return "\n".join(lines)

    def _next_array(self) -> str:
        name = f"%array{self._arrays}"
        self._preamble.append(f"{name}.at = getelementptr ptr, ptr %arrays, i64 {self._arrays}")
        self._preamble.append(f"{name} = load ptr, ptr {name}.at")
        self._arrays += 1
        return name

    def _next_rows(self, element: str) -> str:
        address = self.add(f"getelementptr {element}, ptr {self._next_array()}, i64 %row")
        for distance in _PREFETCHED[: 2 if element in ("double", "i64") else 1]:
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
        return self.add(f"call {REALS} @{symbol}({', '.join(f'{REALS} {each}' for each in arguments)})")
