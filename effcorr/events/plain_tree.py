"""A fast path for a TTree's branches of numbers and lists of them. uproot reads the tree only if more is asked."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from effcorr.events.baskets import inflate_record, packed_entries
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.members import Step
from effcorr.events.numbers import Lists
from effcorr.events.packed import PackedColumn, as_column
from effcorr.events.table import Field, Table
from effcorr.events.tree_record import PlainBranch, TreeRecord
from effcorr.events.ttree import TTreeTable, baskets_between, edges_of_clusters, trimmed
from effcorr.files.remote.connection import Range
from effcorr.files.root import RootFile, reading


class _PlainField(Field):
    """Takes the fast path. Its `branch` is the branch's path."""

    table: "PlainTreeTable"

    def packed_pieces(self, start: int, stop: int) -> Iterator[Column | PackedColumn]:
        if not self.type.per_track:
            yield from self.pieces(start, stop)
            return
        with reading(self.label):
            yield from self.table.stored_pieces(self, start, stop)


class PlainTreeTable(Table):
    """Gives the same as a TTreeTable of this tree."""

    def __init__(self, file: RootFile, path: str, record: TreeRecord) -> None:
        self._record = record
        super().__init__(file, path, record.entries, {name: name for name in record.branches})

    @functools.cached_property
    def _general(self) -> TTreeTable:
        tree = self.file.get(self.path)
        with reading(self.origin):
            return TTreeTable(self.file, self.path, tree)

    def cluster_edges(self) -> list[int]:
        return edges_of_clusters(self.entries, self._record.auto_flush)

    def pieces(self, field: Field, start: int, stop: int) -> Iterator[Column]:
        if not isinstance(field, _PlainField):
            return self._general.pieces(field, start, stop)
        columns = map(as_column, self.stored_pieces(field, start, stop))
        return (Column(each.values.astype(field.type.dtype, copy=False), each.offsets) for each in columns)

    def whole(self, field: Field, start: int, stop: int) -> Column:
        if not isinstance(field, _PlainField) or field.type.per_track:
            return super().whole(field, start, stop)
        values = np.empty(stop - start, field.type.dtype)
        filled = 0
        with reading(field.label):
            for stored in self.stored_pieces(field, start, stop):
                values[filled : filled + len(stored)] = as_column(stored).values
                filled += len(stored)
        return Column(values)

    def byte_ranges(self, field: Field, start: int, stop: int) -> list[list[Range]]:
        if not isinstance(field, _PlainField):
            return self._general.byte_ranges(field, start, stop)
        baskets = self._plain(field).baskets
        numbers = [number for number, _, _ in baskets_between(baskets, start, stop)]
        return [[(baskets.seeks[number], baskets.sizes[number]) for number in numbers]]

    def stored_pieces(self, field: Field, start: int, stop: int) -> Iterator[Column | PackedColumn]:
        """Exactly the entries [start, stop) of a plain branch, a basket at a time and in either byte order."""
        branch = self._plain(field)
        for number, first, last in baskets_between(branch.baskets, start, stop):
            piece = self._basket(branch, number, field.steps)
            if piece is None:
                general = self._general.field_at(field.name, field.branch, field.steps)
                yield from replace(general, type=field.type).pieces(max(first, start), stop)
                return
            yield trimmed(piece, first, last, start, stop)

    def _plain(self, field: Field) -> PlainBranch:
        branch = self._record.branches[field.branch]
        assert branch is not None
        return branch

    def _basket(self, branch: PlainBranch, number: int, steps: tuple[Step, ...]) -> Column | PackedColumn | None:
        """None if it is stored in an unusual way."""
        basket = inflate_record(self.file, branch.baskets.seeks[number], branch.baskets.sizes[number])
        edges, leaf = branch.baskets.entry_offsets, branch.leaf
        if basket is None or basket.entries != edges[number + 1] - edges[number]:
            return None
        assert leaf.coding is not None
        if not leaf.depth:
            return Column(basket.data.view(leaf.coding.stored))
        if not basket.has_plain_starts:
            return None
        packed = packed_entries(basket, leaf.header, leaf.coding.stored)
        return Lists(packed.unpacked().values, (packed.offsets,)).picked(steps).column() if steps else packed

    def _field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        plain = self._record.branches[branch]
        if plain and not steps:
            return _PlainField(self, name, branch, steps, plain.type)
        if plain and plain.type.per_track and len(steps) == 1 and isinstance(steps[0], int):
            return _PlainField(self, name, branch, steps, ColumnType("float64"))  # a missing one is NaN
        return replace(self._general.field_at(name, branch, steps), table=self)

    def _describe(self, name: str, branch: Any) -> Iterator[tuple[str, ColumnType | str]]:
        plain = self._record.branches[branch]
        if plain:
            yield name, plain.type
        else:
            yield from self._general.describe_at(name, branch)
