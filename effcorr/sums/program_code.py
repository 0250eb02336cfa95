"""Writes a small Program out as one loop whose sums stay in registers. `kernels.sum_products` is its reference."""

import functools
import itertools

import numpy as np

from effcorr.arrays import Array
from effcorr.jit.instructions import Instructions
from effcorr.jit.vector_code import LoadedLoop, splat
from effcorr.sums.event_terms import EventTerms
from effcorr.sums.program import Program
from effcorr.sums.running import Sums

#: the arrays that the loop takes before the rows of the terms
_TABLES = ("starts", "shift", "block_places", "block_sums", "bin_places", "bin_sums")
#: how far ahead memory is asked for, in numbers. There are more arrays than the processor follows of its own accord.
_ROWS_AHEAD = 64
_TABLE_AHEAD = 192
_NUMBERS_IN_CACHE_LINE = 8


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
    if not (all(row.dtype == float and row.shape == (starts[-1],) for row in rows) and starts.dtype == np.int64):
        raise TypeError("the loop needs a float64 for each event")
    factors = np.array([part.factors for part in terms.parts], float)
    shape = len(terms.parts), len(terms), sums.variables, sums.columns.block_width, sums.columns.bin_width
    _loop(program, weights is not None, *shape)(len(block_places), [*tables, *rows], factors)


@functools.cache
def _loop(program: Program, weighted: bool, *shape: int) -> LoadedLoop:
    return _Writer(program, weighted, *shape).compiled()


class _Writer(Instructions):
    """The sums of a block are put away after each group, and those of a bin after its last group."""

    def __init__(
        self, program: Program, weighted: bool, parts: int, rows: int, variables: int, block_width: int, bin_width: int
    ) -> None:
        super().__init__(_TABLES)
        self._program = program
        self._weighted = weighted
        self._parts = parts
        self._rows = rows
        self._variables = variables
        self._widths = {"block": block_width, "bin": bin_width}
        #: for each table and column, the pairs that add to it, and times what
        self._outputs: dict[str, dict[int, list[tuple[int, float]]]] = {"block": {}, "bin": {}}
        for (column, pair), factor in zip(program.outputs.tolist(), program.output_factors, strict=True):
            table, own = ("block", column) if column < block_width else ("bin", column - block_width)
            self._outputs[table].setdefault(own, []).append((pair, factor))
        self._write()

    def _write(self) -> None:
        for table in self._outputs:
            self.lines += [f"%{table}{pair} = alloca {self.reals}" for pair in self._pairs_of(table)]
            self._clear(table)
        self.label("group", "%group_number = phi i64 [0, %start], [%next_group, %finished]")
        first = self.element("i64", "%starts", "%group_number")
        self.lines.append("%next_group = add i64 %group_number, 1")
        after = self.element("i64", "%starts", "%next_group")
        bin_place = self.element("i64", "%bin_places", "%group_number")
        shifts = [self._shift(bin_place, variable) for variable in range(self._variables)]
        self.label("events", f"%event = phi i64 [{first}, %group], [%next_event, %events]")
        self._add_events(after, shifts)
        self.lines.append(f"%next_event = add i64 %event, {self.lanes}")
        self.branch(f"icmp slt i64 %next_event, {after}", "events")
        self._put_away("block", self.element("i64", "%block_places", "%group_number"))
        next_place = self.element("i64", "%bin_places", "%next_group")
        self.branch(f"icmp eq i64 {bin_place}, {next_place}", "finished")
        self._put_away("bin", bin_place)
        self.label("finished")
        self.branch("icmp slt i64 %next_group, %count", "group")

    def _add_events(self, after: str, shifts: list[str]) -> None:
        """Lanes beyond the group's end hold events that are all zero, which add nothing."""
        mask = self.first_lanes(self.add(f"sub i64 {after}, %event"))
        work = {0: self.where(mask, splat(1))}
        for row in range(self._rows):
            places = range(row, self._parts * self._rows, self._rows)
            value = self.sum([self.times(self._factor(place), self._row(place, mask)) for place in places])
            if row < self._variables:
                value = self.where(mask, self.add(f"fsub {self.reals} {value}, {shifts[row]}"))
            work[row + 1] = value
        if self._weighted:
            work[self._rows + 1] = self._row(self._parts * self._rows, mask)
        for (row, a, b, adds), factor in zip(self._program.steps.tolist(), self._program.step_factors, strict=True):
            product = self.times(self.scaled(factor, work[a]), work[b])
            work[row] = self.sum([work[row], product]) if adds else product
        for table in self._outputs:
            for pair in self._pairs_of(table):
                a, b = self._program.pairs[pair]
                total = self.sum([self._pair_sum(table, pair), self.times(work[a], work[b])])
                self.put(self.reals, total, f"%{table}{pair}", 0)

    def _put_away(self, table: str, place: str) -> None:
        width = self._widths[table]
        row = self.address(f"[{width} x double]", f"%{table}_sums", place)
        for column in range(0, width, _NUMBERS_IN_CACHE_LINE):
            self.prefetch(self.address("double", row, column + _TABLE_AHEAD))
        for first in range(0, width, self.lanes):
            columns = range(first, min(first + self.lanes, width))
            totals = self.totals([self._column(table, column) for column in columns])
            address, mask = self.address("double", row, first), self.first_lanes(len(columns))
            self.store(self.sum([totals, self.load(address, mask)]), address, mask)
        self._clear(table)

    def _column(self, table: str, column: int) -> str:
        parts = [
            self.scaled(factor, self._pair_sum(table, pair)) for pair, factor in self._outputs[table].get(column, [])
        ]
        return self.sum(parts or ["zeroinitializer"])

    def _pairs_of(self, table: str) -> list[int]:
        return sorted({pair for pair, _ in itertools.chain(*self._outputs[table].values())})

    def _pair_sum(self, table: str, pair: int) -> str:
        return self.element(self.reals, f"%{table}{pair}", 0)

    def _clear(self, table: str) -> None:
        for pair in self._pairs_of(table):
            self.put(self.reals, "zeroinitializer", f"%{table}{pair}", 0)

    def _shift(self, bin_place: str, variable: int) -> str:
        row = self.address(f"[{self._variables} x double]", "%shift", bin_place)
        return self.spread(self.element("double", row, variable))

    def _factor(self, number: int) -> str:
        return self.spread(self.element("double", "%constants", number))

    def _row(self, number: int, mask: str) -> str:
        address = self.address("double", self.element("ptr", "%arrays", len(_TABLES) + number), "%event")
        self.prefetch(self.address("double", address, _ROWS_AHEAD))
        return self.load(address, mask)
