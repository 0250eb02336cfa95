"""Writes the LLVM IR of a function with branches, on numbers and on vectors that fill a register."""

import functools
from collections.abc import Sequence

from effcorr.jit.vector_code import LoadedLoop, loaded_loop, register_lanes, splat


class Instructions:
    """The body of a function of `%count`, `%arrays` and `%constants`. Most methods give the name of their result."""

    def __init__(self, arrays: Sequence[str]) -> None:
        """`arrays` names the first of the arrays that the function is called with."""
        self.lanes = register_lanes()
        self.reals = f"<{self.lanes} x double>"
        self.wholes = f"<{self.lanes} x i64>"
        self.truths = f"<{self.lanes} x i1>"
        self.lines = ["start:"]
        self._declarations: dict[str, None] = {}
        for place, name in enumerate(arrays):
            self.lines.append(f"%{name} = load ptr, ptr {self.address('ptr', '%arrays', place)}")

    def compiled(self) -> LoadedLoop:
        """The function. It returns 0 after the last instruction, and 1 after a branch to `give_up`."""
        head = "define i64 @loop(i64 %count, ptr noalias %arrays, ptr noalias %constants) {"
        ends = ["ret i64 0", "give_up:", "ret i64 1", "}"]
        return loaded_loop("\n".join([*self._declarations, head, *self.lines, *ends]))

    def add(self, instruction: str) -> str:
        """Any instruction that has a result."""
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def label(self, name: str, *phis: str) -> None:
        """Go on in a new block."""
        self.lines += [f"br label %{name}", f"{name}:", *phis]

    def branch(self, comparison: str, if_true: str, next_label: str | None = None) -> None:
        """Jump, or else go on in a new block."""
        condition = self.add(comparison)
        next_label = next_label or f"after{len(self.lines)}"
        self.lines += [f"br i1 {condition}, label %{if_true}, label %{next_label}", f"{next_label}:"]

    def address(self, kind: str, array: str, place: str | int) -> str:
        """Of an element."""
        return self.add(f"getelementptr {kind}, ptr {array}, i64 {place}")

    def element(self, kind: str, array: str, place: str | int) -> str:
        """One number or pointer."""
        return self.add(f"load {kind}, ptr {self.address(kind, array, place)}")

    def put(self, kind: str, value: str, array: str, place: str | int) -> None:
        """Store one number."""
        self.lines.append(f"store {kind} {value}, ptr {self.address(kind, array, place)}")

    def spread(self, number: str, kind: str = "double") -> str:
        """The number in every lane."""
        return self.vector_of([number] * self.lanes, kind)

    def vector_of(self, numbers: Sequence[str], kind: str) -> str:
        """One number in each lane."""
        vector = "poison"
        for lane, number in enumerate(numbers):
            vector = self.add(f"insertelement <{self.lanes} x {kind}> {vector}, {kind} {number}, i32 {lane}")
        return vector

    def first_lanes(self, count: str | int) -> str:
        """The mask of the first `count` lanes."""
        numbers = ", ".join(f"i64 {lane}" for lane in range(self.lanes))
        return self.add(f"icmp sgt {self.wholes} {self.spread(str(count), 'i64')}, <{numbers}>")

    def load(self, address: str, mask: str) -> str:
        """Neighbouring doubles, with 0 in the lanes outside the mask."""
        arguments = [("ptr", address), ("i32", "8"), (self.truths, mask), (self.reals, "zeroinitializer")]
        return self.intrinsic(self.reals, f"masked.load.v{self.lanes}f64.p0", arguments)

    def store(self, reals: str, address: str, mask: str) -> None:
        """The lanes within the mask, as neighbours."""
        arguments = [(self.reals, reals), ("ptr", address), ("i32", "8"), (self.truths, mask)]
        self.intrinsic("void", f"masked.store.v{self.lanes}f64.p0", arguments)

    def prefetch(self, address: str) -> None:
        """Ask for a cache line that will be needed soon. Any address is harmless."""
        self.intrinsic("void", "prefetch.p0", [("ptr", address), ("i32", "0"), ("i32", "3"), ("i32", "1")])

    def where(self, mask: str, reals: str) -> str:
        """The values within the mask, and 0 elsewhere."""
        return self.add(f"select {self.truths} {mask}, {self.reals} {reals}, {self.reals} zeroinitializer")

    def times(self, a: str, b: str) -> str:
        """Of two vectors."""
        return self.add(f"fmul contract {self.reals} {a}, {b}")

    def scaled(self, factor: float, vector: str) -> str:
        """Times a number that is part of the code."""
        return self.times(splat(factor), vector)

    def sum(self, vectors: Sequence[str]) -> str:
        """From left to right."""
        return functools.reduce(lambda a, b: self.add(f"fadd contract {self.reals} {a}, {b}"), vectors)

    def totals(self, vectors: Sequence[str]) -> str:
        """Lane i gets the sum over all lanes of vectors[i]. Halving them in pairs shares most of the steps."""
        halved = [*vectors, *["zeroinitializer"] * (self.lanes - len(vectors))]
        step = 1
        while len(halved) > 1:
            halved = [self._folded(a, b, step) for a, b in zip(halved[::2], halved[1::2], strict=True)]
            step *= 2
        return halved[0]

    def intrinsic(self, result: str, name: str, arguments: Sequence[tuple[str, str]]) -> str:
        """Call one of LLVM's own functions. Each argument is a type and a value."""
        self._declarations[f"declare {result} @llvm.{name}({', '.join(kind for kind, _ in arguments)})"] = None
        call = f"call {result} @llvm.{name}({', '.join(map(' '.join, arguments))})"
        if result != "void":
            return self.add(call)
        self.lines.append(call)
        return ""

    def _folded(self, a: str, b: str, step: int) -> str:
        """Adds lanes that are `step` apart. Those of `a` land in the lower of the two, those of `b` in the upper."""
        halves = []
        for start in (0, step):
            lanes = [start + (lane & ~step) + self.lanes * bool(lane & step) for lane in range(self.lanes)]
            places = f"<{self.lanes} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
            halves.append(self.add(f"shufflevector {self.reals} {a}, {self.reals} {b}, {places}"))
        return self.sum(halves)
