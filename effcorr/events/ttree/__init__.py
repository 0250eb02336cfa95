"""A TTree as a Table. uproot describes the branches, and we decode their baskets.

`leaves` works out what an entry of a branch holds. `baskets` reads the bytes, and `numbers` turns them into columns,
with `coding` for Double32_t and Float16_t. A branch of whole objects goes to uproot instead, through `objects`.
`links` reads what a tree stores about other trees.
"""

import bisect
import functools
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import ColumnType
from effcorr.events.members import (
    ALL,
    MemberError,
    NoNumbersError,
    Step,
    column_type,
    dimensions,
    follow,
    members_among,
    split_steps,
    to_column,
    type_within,
)
from effcorr.events.table import ColumnPiece, Description, Field, Table, dotted, join_pieces, member_names
from effcorr.events.ttree.baskets import Basket, read_basket
from effcorr.events.ttree.coding import coding_of
from effcorr.events.ttree.leaves import Leaf, has_offset_map, in_collection, is_in_other_file, leaves_of
from effcorr.events.ttree.links import index_formulas, stored_friends
from effcorr.events.ttree.numbers import read_leaf
from effcorr.events.ttree.objects import check_indices, empty_objects, read_objects
from effcorr.files.remote.connection import Range
from effcorr.files.root import RootFile, reading

#: uproot has a high cost for each call, so it gets baskets of objects in groups of about this size
_GROUP_BYTES = 2 << 20
#: TTree::kEntriesReshuffled, among the bits of a TObject
_RESHUFFLED = 1 << 19


class TTreeTable(Table):
    """The `branch` of each of its fields is one of uproot's branches."""

    def __init__(self, file: RootFile, path: str, tree: Any) -> None:
        self._tree = tree
        branches = [(name, branch) for name, branch in tree.iteritems(recursive=True) if not branch.branches]
        super().__init__(file, path, int(tree.num_entries), branches)
        self.is_reshuffled = bool(tree.member("@fBits") & _RESHUFFLED)

    def index_names(self) -> list[str]:
        with reading(self.origin):
            formulas = " ".join(index_formulas(self._tree))
        words = re.findall(r"(?<![\w.])[^\W\d][\w.]*(?:\[\d+\])*(?![\w.]*[(:])", formulas)  # without the functions
        return list(dict.fromkeys(words))

    def alias_hints(self) -> dict[str, str]:
        return {
            name: f'The tree stores "{name}" as an alias, which effcorr does not follow. '
            f"Write define: {{{name}: {json.dumps(formula)}}}."
            for name, formula in self._tree.aliases.items()
        }

    def friend_hints(self) -> dict[str, str]:
        hints = {}
        folder = self.path.rpartition("/")[0]
        with reading(self.origin):
            for name, file in stored_friends(self._tree):
                is_beside = not file and f"{folder}/{name}" in self.file.classnames()
                friend = f"/{name}" if folder and not is_beside else name
                if file:
                    friend = f"{{tree: {friend}, files: [{json.dumps(file)}]}}"
                hints[name.rpartition("/")[2]] = (
                    f'The tree stores "{name}" as a friend, which effcorr does not follow. '
                    f"For its branches, write friends: [{friend}] beside the name of the tree."
                )
        return hints

    def cluster_edges(self) -> list[int]:
        with reading(self.origin):
            step = int(self._tree.member("fAutoFlush", none_if_missing=True) or 0)
        if step <= 0:  # it then counts bytes, and not entries
            return [0, self.entries]
        return [*range(0, self.entries, step), self.entries]

    def pieces(self, field: Field, start: int, stop: int) -> Iterator[ColumnPiece]:
        leaves = addressed_leaves(field.branch, field.steps)
        if leaves:
            return self._numbers(field.branch, leaves, field.steps, start, stop)
        return self._objects(field, start, stop)

    def byte_ranges(self, field: Field, start: int, stop: int) -> list[list[Range]]:
        branch = field.branch
        seeks, sizes = branch.member("fBasketSeek"), branch.member("fBasketBytes")
        numbers = [number for number, _, _ in _baskets_between(branch, start, stop)]
        return [[(seeks[number], sizes[number]) for number in numbers if number < branch.member("fWriteBasket")]]

    def _numbers(
        self, branch: Any, leaves: list[Leaf], steps: Sequence[Step], start: int, stop: int
    ) -> Iterator[ColumnPiece]:
        """Yield the entries [start, stop) of a branch of numbers, a basket at a time."""
        leaf = _chosen_leaf(leaves, steps)
        for number, first, last in _baskets_between(branch, start, stop):
            counts = functools.partial(self._counts, start=first, stop=last)
            basket = read_basket(self.file, branch, number, last - first)
            yield _trimmed(read_leaf(basket, leaves, leaf, steps, counts), first, last, start, stop)

    def _counts(self, counter: Any, start: int, stop: int) -> Array:
        """Return the values in the entries [start, stop) of uproot's leaf `counter`, which counts another's items."""
        for branch in self._tree.itervalues(recursive=True):
            if any(leaf is counter for leaf in branch.member("fLeaves")):
                self._check_filled(branch)
                name = counter.member("fName")
                # The branch of a split collection holds only its size.
                leaves = [Leaf(name, coding_of("int32"))] if branch.branches else leaves_of(branch)
                steps = [name] if len(leaves) > 1 else []
                return join_pieces(list(self._numbers(branch, leaves, steps, start, stop))).values
        raise NotImplementedError("an array whose counter is in another tree")

    def _objects(self, field: Field, start: int, stop: int) -> Iterator[ColumnPiece]:
        """Yield the entries [start, stop) of a member of whole objects, a group of baskets at a time."""
        group: dict[int, Basket] = {}
        size = 0
        for number, first, last in _baskets_between(field.branch, start, stop):
            group[number] = read_basket(self.file, field.branch, number, last - first)
            size += group[number].size
            if size >= _GROUP_BYTES or last >= stop:
                array = follow(read_objects(field.branch, group), field.steps)
                first_of_group = last - sum(basket.entries for basket in group.values())
                yield _trimmed(to_column(array, field.type), first_of_group, last, start, stop)
                group = {}
                size = 0

    def _field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        self._check_filled(branch)
        leaves = addressed_leaves(branch, steps)
        if leaves:
            if sum(leaf.name in steps for leaf in leaves) > 1:
                self.repeated_names.add(name)
            return Field(self, name, branch, steps, _type_of_leaf(branch, leaves, steps))
        array = empty_objects(branch, steps, first_basket_of(self, branch))
        check_indices(array, steps)
        kind = type_within(array, steps, _collection_of_objects(branch, array, steps))
        return Field(self, name, branch, steps, kind)

    def _describe(self, name: str, branch: Any) -> Iterator[Description]:
        self._check_filled(branch)
        leaves = leaves_of(branch)
        if len(leaves) == 1 and leaves[0].is_number_or_list:
            yield name, _type_of_leaf(branch, leaves, ())
            return
        array = _empty_leaves(leaves) if leaves else empty_objects(branch, (), first_basket_of(self, branch))
        for member in member_names(name, array):
            try:
                field = self._field(member, branch, split_steps(member.removeprefix(name)))
            except MemberError as error:
                yield member, str(error)
            else:
                yield member, field.type

    def _check_filled(self, branch: Any) -> None:
        """Refuse a branch that lacks some of the tree's entries, or whose baskets cannot all be read."""
        if branch.num_entries < self.entries:
            raise NoNumbersError(f"it was filled for only {branch.num_entries} of the {self.entries} entries.")
        if is_in_other_file(branch):
            raise MemberError(
                "a branch whose baskets are in another file (TBranch::SetFile) is not supported. "
                "Copy the tree to one file with RDataFrame's Snapshot."
            )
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
        for number, first, last in _baskets_between(branch, 0, min(table.entries, 1)):
            return read_basket(table.file, branch, number, last - first)
    return None


def addressed_leaves(branch: Any, steps: Sequence[Step]) -> list[Leaf]:
    """Return the leaves of a branch as the steps see them.

    In a collection, a single index into a member of several dimensions counts through all its elements.
    """
    leaves = leaves_of(branch)
    has_single_index = len(steps) == 1 and ALL not in steps
    if leaves and has_single_index and len(leaves[0].shape) > 1 and in_collection(branch):
        return [replace(leaves[0], shape=(math.prod(leaves[0].shape),))]
    return leaves


def _type_of_leaf(branch: Any, leaves: list[Leaf], steps: tuple[Step, ...]) -> ColumnType:
    """Return the type of what the steps lead to in a branch of numbers."""
    leaf = leaves[0]
    if len(leaves) == 1 and leaf.coding and leaf.is_number_or_list and not steps:
        # awkward would say the same, but takes a millisecond for each branch of each tree.
        return ColumnType(leaf.coding.wanted.name, bool(leaf.depth), collection=_collection_of_leaf(branch, leaf))
    array = _empty_leaves(leaves)
    if len(leaves) > 1:
        column_type(follow(array, steps))  # raises unless the steps name one leaf
    return type_within(array, steps, _collection_of_leaf(branch, _chosen_leaf(leaves, steps)))


def _empty_leaves(leaves: list[Leaf]) -> Any:
    """Return an awkward array of the branch's type, with no entries."""
    if len(leaves) == 1:
        return leaves[0].empty_array()
    return ak.zip({leaf.name: _chosen_leaf(leaves, [leaf.name]).empty_array() for leaf in leaves}, depth_limit=1)


def _chosen_leaf(leaves: list[Leaf], steps: Sequence[Step]) -> Leaf:
    """Return the leaf that the steps lead to. Of several with one name it is the first, as in ROOT."""
    if len(leaves) == 1:
        return leaves[0]
    (name,) = members_among(steps)
    return next(leaf for leaf in leaves if leaf.name == name)


def _collection_of_leaf(branch: Any, leaf: Leaf) -> str | None:
    """Return the name of the split collection that the branch is a member of, or else of the counter of a C array."""
    if in_collection(branch):
        return _split_collection(branch)
    if leaf.counter is not None:
        return str(leaf.counter.member("fName"))
    return None


def _collection_of_objects(branch: Any, array: Any, steps: Sequence[Step]) -> str | None:
    """Return the name of the outermost array of objects on the way to a member."""
    if in_collection(branch):
        return _split_collection(branch)
    name = _dotted_name(branch)
    for member in members_among(steps):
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


def _baskets_between(branch: Any, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Yield the number, the first entry and the entry after the last of each basket that overlaps [start, stop)."""
    edges = branch.entry_offsets
    number = bisect.bisect_right(edges, start) - 1
    while start < stop:
        start = int(edges[number + 1])
        if start > edges[number]:
            yield number, int(edges[number]), start
        number += 1


def _trimmed(piece: ColumnPiece, first: int, last: int, start: int, stop: int) -> ColumnPiece:
    """Return the part within [start, stop) of a piece that holds the entries [first, last)."""
    if len(piece) != last - first:
        raise ValueError(f"found {len(piece)} entries instead of {last - first}")
    return piece.part(max(start, first) - first, min(stop, last) - first)
