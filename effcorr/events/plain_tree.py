"""A fast path for a TTree's branches of numbers and lists of them. uproot reads the tree only if more is asked."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from effcorr.events.baskets import inflate_record
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.members import Step
from effcorr.events.numbers import read_plain_leaf
from effcorr.events.table import Field, Table
from effcorr.events.tree_record import PlainBranch, TreeRecord
from effcorr.events.ttree import TTreeTable, baskets_between, edges_of_clusters, trimmed
from effcorr.files.ranges import Range
from effcorr.files.root import RootFile, reading


class PlainTreeTable(Table):
    """Gives the same as a TTreeTable of this tree. The `branch` of a field that takes the fast path is its path."""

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
        if not isinstance(field.branch, str):
            return self._general.pieces(field, start, stop)
        columns = self._stored_columns(field, start, stop)
        return (Column(each.values.astype(field.type.dtype, copy=False), each.offsets) for each in columns)

    def whole(self, field: Field, start: int, stop: int) -> Column:
        if not isinstance(field.branch, str) or field.type.per_track:
            return super().whole(field, start, stop)
        values = np.empty(stop - start, field.type.dtype)
        filled = 0
        with reading(f'{self.origin}, branch "{field.name}",'):
            for stored in self._stored_columns(field, start, stop):
                values[filled : filled + len(stored)] = stored.values  # one pass swaps the bytes and joins the baskets
                filled += len(stored)
        return Column(values)

    def byte_ranges(self, field: Field, start: int, stop: int) -> list[list[Range]]:
        if not isinstance(field.branch, str):
            return self._general.byte_ranges(field, start, stop)
        baskets = self._plain(field).baskets
        numbers = [number for number, _, _ in baskets_between(baskets, start, stop)]
        return [[(baskets.seeks[number], baskets.sizes[number]) for number in numbers]]

    def _plain(self, field: Field) -> PlainBranch:
        branch = self._record.branches[field.branch]
        assert branch is not None
        return branch

    def _stored_columns(self, field: Field, start: int, stop: int) -> Iterator[Column]:
        """Exactly the entries [start, stop), a basket at a time and in either byte order."""
        leaf, baskets = self._plain(field).leaf, self._plain(field).baskets
        for number, first, last in baskets_between(baskets, start, stop):
            basket = inflate_record(self.file, baskets.seeks[number], baskets.sizes[number])
            if basket is None or basket.entries != last - first or (leaf.depth and not basket.has_plain_starts):
                general = self._general.field_at(field.name, field.branch, field.steps)
                yield from self._general.pieces(general, max(first, start), stop)
                return
            lists = read_plain_leaf(basket, leaf)
            yield trimmed(lists.picked(field.steps).column(), first, last, start, stop)

    def _field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        plain = self._record.branches[branch]
        if plain and not steps:
            return Field(self, name, branch, steps, plain.type)
        if plain and plain.type.per_track and len(steps) == 1 and isinstance(steps[0], int):
            return Field(self, name, branch, steps, ColumnType("float64"))  # a missing one is NaN
        return replace(self._general.field_at(name, branch, steps), table=self)

    def _describe(self, name: str, branch: Any) -> Iterator[tuple[str, ColumnType | str]]:
        plain = self._record.branches[branch]
        if plain:
            yield name, plain.type
        else:
            yield from self._general.describe_at(name, branch)
