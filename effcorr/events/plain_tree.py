"""A fast path for a TTree's branches of single numbers. uproot reads the tree only if more is asked of it."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.events.baskets import inflate_record, read_basket
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.members import Step
from effcorr.events.table import Field, Table
from effcorr.events.tree_record import PlainBranch, TreeRecord
from effcorr.events.ttree import TTreeTable, baskets_between, edges_of_clusters, trimmed
from effcorr.files.ranges import Range
from effcorr.files.root import RootFile, reading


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
        if isinstance(field.branch, str):
            stored = self._stored_numbers(field.branch, start, stop)
            return (Column(values.astype(field.type.dtype, copy=False)) for values in stored)
        return self._general.pieces(field, start, stop)

    def whole(self, field: Field, start: int, stop: int) -> Column:
        if not isinstance(field.branch, str):
            return super().whole(field, start, stop)
        values = np.empty(stop - start, field.type.dtype)
        filled = 0
        with reading(f'{self.origin}, branch "{field.name}",'):
            for stored in self._stored_numbers(field.branch, start, stop):
                values[filled : filled + len(stored)] = stored  # one pass both swaps the bytes and joins the baskets
                filled += len(stored)
        return Column(values)

    def byte_ranges(self, field: Field, start: int, stop: int) -> list[list[Range]]:
        if not isinstance(field.branch, str):
            return self._general.byte_ranges(field, start, stop)
        branch = self._record.branches[field.branch]
        assert isinstance(branch, PlainBranch)
        return [[(branch.seeks[number], branch.sizes[number]) for number, _, _ in baskets_between(branch, start, stop)]]

    def _stored_numbers(self, name: str, start: int, stop: int) -> Iterator[Array]:
        """Exactly the entries [start, stop), a basket at a time and in the file's byte order."""
        branch = self._record.branches[name]
        assert isinstance(branch, PlainBranch)
        stored = np.dtype(branch.dtype).newbyteorder(">")
        for number, first, last in baskets_between(branch, start, stop):
            basket = inflate_record(self.file, branch.seeks[number], branch.sizes[number])
            if basket is None or basket.entries != last - first:
                basket = read_basket(self.file, self._general._branches[name], number, last - first)
            yield trimmed(Column(basket.data.view(stored)), first, last, start, stop).values

    def _field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        plain = self._record.branches[branch]
        if plain and not steps:
            return Field(self, name, branch, steps, ColumnType(plain.dtype))
        return replace(self._general._field(name, self._general._branches[branch], steps), table=self)

    def _describe(self, name: str, branch: Any) -> Iterator[tuple[str, ColumnType | str]]:
        plain = self._record.branches[branch]
        if plain:
            yield name, ColumnType(plain.dtype)
        else:
            yield from self._general._describe(name, self._general._branches[branch])
