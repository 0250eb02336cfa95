"""Writes a small Program out as one loop whose sums stay in registers. `kernels.sum_products` is its reference."""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from effcorr.arrays import Array
from effcorr.jit.vector_code import loaded_loop, number_text, register_lanes
from effcorr.sums.event_terms import EventTerms
from effcorr.sums.program import Program
from effcorr.sums.running import Sums

#: the arrays that the loop takes before the rows of the terms
_TABLES = ("starts", "shift", "block_places", "block_sums", "bin_places", "bin_sums")


def add_by_code(
    program: Program, sums: Sums, terms: EventTerms, weights: Array | None, starts: Array, places: tuple[Array, Array]
) -> None:
    """Add the groups of events starts[g]:starts[g + 1], none of them empty, at their places in the two tables."""
    block_places, bin_places = (np.ascontiguousarray(each, np.int64) for each in places)
    tables = [starts, np.ascontiguousarray(sums.shift), block_places, sums.block_sums]
    tables += [np.append(bin_places, -1), sums.bin_sums]
    rows = [row for part in terms.parts for row in part.rows]
    if weights is not None:
        rows.append(weights)
    is_sound = all(row.dtype == float and row.shape == (starts[-1],) for row in rows) and starts.dtype == np.int64
    if not (is_sound and all(array.flags.c_contiguous for array in (*tables, *rows))):
        raise TypeError("the loop needs contiguous arrays, with a float64 for each event")
    addresses = np.array([array.ctypes.data for array in (*tables, *rows)], np.uintp)
    factors = np.array([part.factors for part in terms.parts], float)
    shape = len(terms.parts), len(terms), sums.variables, sums.columns.block_width, sums.columns.bin_width
    _loop(program, weights is not None, *shape)(len(block_places), addresses.ctypes.data, factors.ctypes.data)


@functools.cache
def _loop(program: Program, weighted: bool, *shape: int) -> Callable[[int, int, int], int]:
    return loaded_loop(_Writer(program, weighted, *shape).text())


class _Writer:
    """The sums of a block are put away after each group, and those of a bin after its last group."""

    def __init__(
        self, program: Program, weighted: bool, parts: int, rows: int, variables: int, block_width: int, bin_width: int
    ) -> None:
        self._program = program
        self._weighted = weighted
        self._parts = parts
        self._rows = rows
        self._variables = variables
        self._widths = {"block": block_width, "bin": bin_width}
        self._lanes = register_lanes()
        self._reals = f"<{self._lanes} x double>"
        self._lines: list[str] = []
        #: for each table and column, the pairs that add to it, and times what
        self._outputs: dict[str, dict[int, list[tuple[int, float]]]] = {"block": {}, "bin": {}}
        for (column, pair), factor in zip(program.outputs.tolist(), program.output_factors, strict=True):
            table, own = ("block", column) if column < block_width else ("bin", column - block_width)
            self._outputs[table].setdefault(own, []).append((pair, factor))

    def text(self) -> str:
        """The module."""
        self._start()
        self._label("group", "%group_number = phi i64 [0, %start], [%next_group, %finished]")
        first = self._element("i64", "%starts", "%group_number")
        self._lines.append("%next_group = add i64 %group_number, 1")
        after = self._element("i64", "%starts", "%next_group")
        bin_place = self._element("i64", "%bin_places", "%group_number")
        shifts = [self._shift(bin_place, variable) for variable in range(self._variables)]
        self._label("events", f"%event = phi i64 [{first}, %group], [%next_event, %events]")
        self._add_events(after, shifts)
        self._lines.append(f"%next_event = add i64 %event, {self._lanes}")
        self._branch(f"icmp slt i64 %next_event, {after}", "events", "block_ends")
        self._put_away("block", self._element("i64", "%block_places", "%group_number"))
        next_place = self._element("i64", "%bin_places", "%next_group")
        self._branch(f"icmp eq i64 {bin_place}, {next_place}", "finished", "bin_ends")
        self._put_away("bin", bin_place)
        self._label("finished")
        self._branch("icmp slt i64 %next_group, %count", "group", "end")
        return "\n".join([*self._declarations(), *self._lines, "ret i64 0", "}"])

    def _declarations(self) -> Iterator[str]:
        reals, suffix = self._reals, f"v{self._lanes}f64"
        yield f"declare {reals} @llvm.masked.load.{suffix}.p0(ptr, i32, <{self._lanes} x i1>, {reals})"
        yield f"declare double @llvm.vector.reduce.fadd.{suffix}(double, {reals})"
        yield "define i64 @loop(i64 %count, ptr noalias %arrays, ptr noalias %factors) {"

    def _start(self) -> None:
        self._lines.append("start:")
        for place, name in enumerate(_TABLES):
            address = self._add(f"getelementptr ptr, ptr %arrays, i64 {place}")
            self._lines.append(f"%{name} = load ptr, ptr {address}")
        for table in self._outputs:
            self._lines += [f"%{table}{pair} = alloca {self._reals}" for pair in self._pairs_of(table)]
            self._clear(table)

    def _add_events(self, after: str, shifts: list[str]) -> None:
        """Lanes beyond the group's end hold events that are all zero, which add nothing."""
        lanes, reals = self._lanes, self._reals
        left = self._spread(self._add(f"sub i64 {after}, %event"), "i64")
        numbers = ", ".join(f"i64 {lane}" for lane in range(lanes))
        mask = f"<{lanes} x i1> {self._add(f'icmp sgt <{lanes} x i64> {left}, <{numbers}>')}"
        work = {0: self._add(f"uitofp {mask} to {reals}")}
        for row in range(self._rows):
            places = range(row, self._parts * self._rows, self._rows)
            factors = [self._spread(self._element("double", "%factors", place)) for place in places]
            value = self._sum(
                [self._times(factor, self._row(place, mask)) for factor, place in zip(factors, places, strict=True)]
            )
            if row < self._variables:
                value = self._add(f"fsub {reals} {value}, {shifts[row]}")
                value = self._add(f"select {mask}, {reals} {value}, {reals} zeroinitializer")
            work[row + 1] = value
        if self._weighted:
            work[self._rows + 1] = self._row(self._parts * self._rows, mask)
        for (row, a, b, adds), factor in zip(self._program.steps.tolist(), self._program.step_factors, strict=True):
            product = self._times(self._times(f"splat (double {number_text(factor)})", work[a]), work[b])
            work[row] = self._sum([work[row], product]) if adds else product
        for table in self._outputs:
            for pair in self._pairs_of(table):
                a, b = self._program.pairs[pair]
                total = self._sum([self._add(f"load {reals}, ptr %{table}{pair}"), self._times(work[a], work[b])])
                self._lines.append(f"store {reals} {total}, ptr %{table}{pair}")

    def _put_away(self, table: str, place: str) -> None:
        reals = self._reals
        reduce = f"call reassoc double @llvm.vector.reduce.fadd.v{self._lanes}f64(double -0.0, {reals}"
        totals = {
            pair: self._add(f"{reduce} {self._add(f'load {reals}, ptr %{table}{pair}')})")
            for pair in self._pairs_of(table)
        }
        row = self._add(f"getelementptr [{self._widths[table]} x double], ptr %{table}_sums, i64 {place}")
        for column, parts in self._outputs[table].items():
            address = self._add(f"getelementptr double, ptr {row}, i64 {column}")
            products = [self._times(number_text(factor), totals[pair], "double") for pair, factor in parts]
            total = self._sum([*products, self._add(f"load double, ptr {address}")], "double")
            self._lines.append(f"store double {total}, ptr {address}")
        self._clear(table)

    def _pairs_of(self, table: str) -> list[int]:
        return sorted({pair for pair, _ in itertools.chain(*self._outputs[table].values())})

    def _clear(self, table: str) -> None:
        self._lines += [f"store {self._reals} zeroinitializer, ptr %{table}{pair}" for pair in self._pairs_of(table)]

    def _shift(self, bin_place: str, variable: int) -> str:
        row = self._add(f"getelementptr [{self._variables} x double], ptr %shift, i64 {bin_place}")
        return self._spread(self._element("double", row, variable))

    def _row(self, number: int, mask: str) -> str:
        address = self._add(
            f"getelementptr double, ptr {self._element('ptr', '%arrays', len(_TABLES) + number)}, i64 %event"
        )
        load = f"@llvm.masked.load.v{self._lanes}f64.p0(ptr {address}, i32 8, {mask}, {self._reals} zeroinitializer)"
        return self._add(f"call {self._reals} {load}")

    def _element(self, kind: str, array: str, place: str | int) -> str:
        return self._add(f"load {kind}, ptr {self._add(f'getelementptr {kind}, ptr {array}, i64 {place}')}")

    def _spread(self, number: str, kind: str = "double") -> str:
        vector = f"<{self._lanes} x {kind}>"
        first = self._add(f"insertelement {vector} poison, {kind} {number}, i32 0")
        return self._add(f"shufflevector {vector} {first}, {vector} poison, <{self._lanes} x i32> zeroinitializer")

    def _times(self, a: str, b: str, kind: str | None = None) -> str:
        return self._add(f"fmul contract {kind or self._reals} {a}, {b}")

    def _sum(self, values: list[str], kind: str | None = None) -> str:
        return functools.reduce(lambda a, b: self._add(f"fadd contract {kind or self._reals} {a}, {b}"), values)

    def _label(self, name: str, *phis: str) -> None:
        self._lines += [f"br label %{name}", f"{name}:", *phis]

    def _branch(self, comparison: str, if_true: str, next_label: str) -> None:
        condition = self._add(comparison)
        self._lines += [f"br i1 {condition}, label %{if_true}, label %{next_label}", f"{next_label}:"]

    def _add(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name
