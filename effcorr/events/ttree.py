"""Reading the branches of a TTree."""

import bisect
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from effcorr.arrays import Array
from effcorr.events.baskets import Basket, read_basket
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.coding import coding_of
from effcorr.events.leaves import Leaf, has_offset_map, in_collection, leaves_of
from effcorr.events.members import (
    ALL,
    MemberError,
    NoNumbersError,
    Step,
    column_type,
    dimensions,
    follow,
    split_steps,
    to_column,
    type_within,
)
from effcorr.events.numbers import read_leaf
from effcorr.events.objects import check_indices, empty_objects, read_objects
from effcorr.events.packed import PackedColumn
from effcorr.events.table import Field, Table, describe_members, dotted
from effcorr.files.libraries import ak
from effcorr.files.remote.connection import Range
from effcorr.files.root import RootFile, reading

_GROUP_BYTES = 2 << 20

Piece = TypeVar("Piece", Column, Column | PackedColumn)


class TTreeTable(Table):
    """A TTree as a Table."""

    def __init__(self, file: RootFile, path: str, tree: Any) -> None:
        self._tree = tree
        branches = {name: branch for name, branch in tree.iteritems(recursive=True) if not branch.branches}
        super().__init__(file, path, int(tree.num_entries), branches)

    def cluster_edges(self) -> list[int]:
        with reading(self.origin):
            step = int(self._tree.member("fAutoFlush", none_if_missing=True) or 0)
        return edges_of_clusters(self.entries, step)

    def pieces(self, field: Field, start: int, stop: int) -> Iterator[Column]:
        leaves = addressed_leaves(field.branch, field.steps)
        if leaves:
            return self._numbers(field.branch, leaves, field.steps, start, stop)
        return self._objects(field, start, stop)

    def byte_ranges(self, field: Field, start: int, stop: int) -> list[list[Range]]:
        branch = field.branch
        seeks, sizes = branch.member("fBasketSeek"), branch.member("fBasketBytes")
        numbers = [number for number, _, _ in baskets_between(branch, start, stop)]
        return [[(seeks[number], sizes[number]) for number in numbers if number < branch.member("fWriteBasket")]]

    def _numbers(
        self, branch: Any, leaves: list[Leaf], steps: Sequence[Step], start: int, stop: int
    ) -> Iterator[Column]:
        leaf = _chosen(leaves, steps)
        for number, first, last in baskets_between(branch, start, stop):
            counts = functools.partial(self._counts, start=first, stop=last)
            lists = read_leaf(read_basket(self.file, branch, number, last - first), leaves, leaf, counts)
            yield trimmed(lists.picked(steps).column(), first, last, start, stop)

    def _counts(self, counter: Any, start: int, stop: int) -> Array:
        """The values of one of uproot's leaves, which counts the items of another."""
        for branch in self._tree.itervalues(recursive=True):
            if any(leaf is counter for leaf in branch.member("fLeaves")):
                name = counter.member("fName")
                # The branch of a split collection holds only its size.
                leaves = [Leaf(name, coding_of("int32"))] if branch.branches else leaves_of(branch)
                steps = []
                if len(leaves) > 1:
                    steps = [name]
                return Column.join(list(self._numbers(branch, leaves, steps, start, stop))).values
        raise NotImplementedError("an array whose counter is in another tree")

    def _objects(self, field: Field, start: int, stop: int) -> Iterator[Column]:
        """uproot has a high cost per call, so it gets small baskets several at a time."""
        held: dict[int, Basket] = {}
        size = 0
        for number, first, last in baskets_between(field.branch, start, stop):
            held[number] = read_basket(self.file, field.branch, number, last - first)
            size += held[number].size
            if size >= _GROUP_BYTES or last >= stop:
                column = to_column(follow(read_objects(field.branch, held), field.steps), field.type)
                yield trimmed(column, last - sum(basket.entries for basket in held.values()), last, start, stop)
                held = {}
                size = 0

    def _field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        self._check_filled(branch)
        leaves = addressed_leaves(branch, steps)
        if not leaves:
            return self._member_field(name, branch, steps)
        if len(leaves) > 1:
            array = _empty_leaves(leaves)
            column_type(follow(array, steps))  # raises unless the steps name one leaf
            kind = type_within(array, steps, _collection_of_leaf(branch, _chosen(leaves, steps)))
            return Field(self, name, branch, steps, kind)
        leaf = leaves[0]
        collection = _collection_of_leaf(branch, leaf)
        if leaf.coding and not (steps or leaf.shape) and leaf.depth < 2:  # a short cut, for thousands of small files
            kind = ColumnType(leaf.coding.wanted.name, bool(leaf.depth), collection=collection)
        else:
            kind = type_within(leaf.empty_array(), steps, collection)
        return Field(self, name, branch, steps, kind)

    def _member_field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        basket = first_basket_of(self, branch)
        array = empty_objects(branch, steps, basket)
        check_indices(array, steps)
        kind = type_within(array, steps, _collection_of_objects(branch, array, steps))
        return Field(self, name, branch, steps, kind)

    def _describe(self, name: str, branch: Any) -> Iterator[tuple[str, ColumnType | str]]:
        self._check_filled(branch)
        leaves = leaves_of(branch)
        array = _empty_leaves(leaves) if leaves else empty_objects(branch, (), first_basket_of(self, branch))
        for member, _ in describe_members(name, array):
            try:
                field = self._field(member, branch, split_steps(member.removeprefix(name)))
            except MemberError as error:
                yield member, str(error)
            else:
                yield member, field.type

    def _check_filled(self, branch: Any) -> None:
        if branch.num_entries < self.entries:
            raise NoNumbersError(f"it was filled for only {branch.num_entries} of the {self.entries} entries.")
        flushed = branch.member("fBasketEntry")[: branch.member("fWriteBasket") + 1]
        is_flushed = np.max(flushed, initial=0) >= self.entries
        if not is_flushed and (has_offset_map(branch) or branch.classname == "TBranchObject"):
            raise MemberError(
                "this kind of branch is not supported in a tree that was saved without flushing its baskets. "
                "Rewrite the file with hadd."
            )


def first_basket_of(table: Table, branch: Any) -> Basket | None:
    """Return the first basket of a branch, or None if the tree has no entries."""
    with reading(f'{table.origin}, branch "{branch.name}",'):
        for number, first, last in baskets_between(branch, 0, min(table.entries, 1)):
            return read_basket(table.file, branch, number, last - first)
    return None


def edges_of_clusters(entries: int, auto_flush: int) -> list[int]:
    """`auto_flush` is the tree's fAutoFlush, which counts entries if it is positive."""
    if auto_flush > 0:
        return [*range(0, entries, auto_flush), entries]
    return [0, entries]


def addressed_leaves(branch: Any, steps: Sequence[Step]) -> list[Leaf]:
    """In a collection, a single index into a member of several dimensions counts through all its elements."""
    leaves = leaves_of(branch)
    if leaves and len(steps) == 1 and ALL not in steps and len(leaves[0].shape) > 1 and in_collection(branch):
        return [replace(leaves[0], shape=(math.prod(leaves[0].shape),))]
    return leaves


def _empty_leaves(leaves: list[Leaf]) -> Any:
    """An awkward array of the branch's type, with no entries."""
    if len(leaves) == 1:
        return leaves[0].empty_array()
    return ak.zip({leaf.name: leaf.empty_array() for leaf in leaves}, depth_limit=1)


def _chosen(leaves: list[Leaf], steps: Sequence[Step]) -> Leaf:
    """The leaf that the steps lead to."""
    if len(leaves) == 1:
        return leaves[0]
    (name,) = (step for step in steps if isinstance(step, str))
    return next(leaf for leaf in leaves if leaf.name == name)


def _collection_of_leaf(branch: Any, leaf: Leaf) -> str | None:
    """The split collection that the branch is a member of, or else the counter of a C array."""
    if in_collection(branch):
        return _split_collection(branch)
    if leaf.counter is not None:
        return str(leaf.counter.member("fName"))
    return None


def _collection_of_objects(branch: Any, array: Any, steps: Sequence[Step]) -> str | None:
    """The outermost array of objects on the way to a member."""
    if in_collection(branch):
        return _split_collection(branch)
    name = _dotted_name(branch)
    for member in (step for step in steps if isinstance(step, str)):
        if dimensions(array)[0]:
            return name
        array = follow(array, (member,))
        name += f".{member}"
    return None


def _split_collection(branch: Any) -> str:
    while in_collection(branch):
        branch = branch.parent
    return _dotted_name(branch)


def _dotted_name(branch: Any) -> str:
    path = branch.name
    while not branch.top_level:
        branch = branch.parent
        path = f"{branch.name}/{path}"
    return dotted(path)


def baskets_between(branch: Any, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Each basket that holds some of these entries: its number, its first entry, and the entry after its last."""
    edges = branch.entry_offsets
    number = bisect.bisect_right(edges, start) - 1
    while start < stop:
        start = int(edges[number + 1])
        if start > edges[number]:
            yield number, int(edges[number]), start
        number += 1


def trimmed(column: Piece, first: int, last: int, start: int, stop: int) -> Piece:
    """Of a column of the entries [first, last), the part within [start, stop)."""
    if len(column) != last - first:
        raise ValueError(f"found {len(column)} entries in place of {last - first}")
    return column.part(max(start, first) - first, min(stop, last) - first)
