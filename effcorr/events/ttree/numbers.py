"""Decodes the numbers of one leaf from a basket, and picks the elements that a name asks for."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import Column, gather, offsets_of
from effcorr.events.members import ALL, Step, picks_by_axis
from effcorr.events.table import ColumnPiece
from effcorr.events.ttree.baskets import Basket, BasketLists, check_containers, read_lists, read_nested_lists
from effcorr.events.ttree.leaves import Leaf

#: gives the values of uproot's counter leaf for the entries of the basket at hand
Counts = Callable[[Any], Array]

_IS_REFERENCED = 1 << 4


class _Lists(NamedTuple):
    """Numbers, or fixed arrays of them, in nested lists. `offsets` has an array for each level, outermost first."""

    values: Array
    offsets: tuple[Array, ...] = ()

    def picked(self, steps: Sequence[Step]) -> "_Lists":
        """Return what the indices among the steps select."""
        lists = self
        if ALL in steps:
            for axis, index in picks_by_axis(steps):
                lists = lists.pick_along(axis, index)
            return lists
        for step in steps:
            if isinstance(step, int):
                lists = lists.pick(step)
        return lists

    def pick(self, index: int) -> "_Lists":
        """Return one element of each fixed array, or else of each innermost list, where a missing one is NaN."""
        if self.values.ndim > 1:
            return _Lists(self.values[:, index], self.offsets)
        offsets = self.offsets[-1]
        present = np.diff(offsets) > index
        picked = np.full(len(present), np.nan)
        picked[present] = self.values[offsets[:-1][present] + index]
        return _Lists(picked, self.offsets[:-1])

    def pick_along(self, axis: int, index: int) -> "_Lists":
        """Return one item along `axis`, counted from 1. A missing array is empty, and a missing number NaN."""
        depth = len(self.offsets)
        if axis > depth:
            return _Lists(self.values.take(index, axis - depth), self.offsets)
        if axis == depth and self.values.ndim == 1:
            return self.pick(index)
        # Only the outermost list can hold further arrays.
        present = np.diff(self.offsets[0]) > index
        rows = self.offsets[0][:-1][present] + index
        if depth == 1:
            arrays = self.values[rows].reshape(-1, *self.values.shape[2:])
            return _Lists(arrays, (offsets_of(present * self.values.shape[1]),))
        starts = self.offsets[1][rows]
        sizes = np.zeros(len(present), np.int64)
        sizes[present] = self.offsets[1][rows + 1] - starts
        return _Lists(gather(self.values, starts, sizes[present]), (offsets_of(sizes),))

    def column(self) -> Column:
        """Return the lists as a Column, in which the array of each row is flattened."""
        values = np.ascontiguousarray(self.values)
        levels = list(self.offsets)
        for axis in range(1, values.ndim):
            levels.append(np.arange(math.prod(values.shape[:axis]) + 1) * values.shape[axis])
        if not levels:
            return Column(values)
        if len(levels) == 1:
            return Column(values.ravel(), levels[0])
        rows, elements, *deeper = levels
        for inner in deeper:
            elements = inner[elements]
        return Column.nested(values.ravel(), rows, elements)


def read_leaf(basket: Basket, leaves: Sequence[Leaf], leaf: Leaf, steps: Sequence[Step], counts: Counts) -> ColumnPiece:
    """Return what the steps select from `leaf`, which is one of the branch's `leaves`. Overwrites the basket."""
    assert leaf.coding is not None
    stored = leaf.coding.stored
    # The usual branches need only a change of byte order, which is left until they are copied into their chunk.
    is_usual = leaf.is_number_or_list and stored.newbyteorder("=") == leaf.coding.wanted and not steps
    if len(leaves) > 1:
        items, offsets = _from_leaf_list(basket, leaves, leaf, counts)
    elif leaf.is_object_bits:
        items, offsets = _object_bits(basket, leaf, counts)
    elif leaf.depth == 2:
        check_containers(basket)
        items, offsets = read_nested_lists(basket, leaf.header_bytes, stored)
    elif leaf.depth == 1:
        if basket.starts is None:  # with kGenerateOffsetMap, ROOT leaves them to be worked out
            basket = basket._replace(starts=_computed_starts(basket, leaf, counts))
        if leaf.header_bytes > 1:  # a container, as opposed to a C array
            check_containers(basket, leaf.item_bytes)
        if is_usual:
            return BasketLists.of(basket, leaf.header_bytes, stored)
        items, item_offsets = read_lists(basket, leaf.header_bytes, stored)
        offsets = (_offsets_in_arrays(item_offsets, math.prod(leaf.shape)),)
    else:
        items, offsets = basket.data.view(stored), ()
        if is_usual:
            return Column(items)
    values = leaf.coding.decode(items).reshape(-1, *leaf.shape)
    return _Lists(values, offsets).picked(steps).column()


def _offsets_in_arrays(offsets: Array, length: int) -> Array:
    """Return offsets that count fixed arrays of this length, from offsets that count numbers."""
    if (offsets % length).any():
        raise ValueError("an entry ends in the middle of an array")
    return offsets // length


def _computed_starts(basket: Basket, leaf: Leaf, counts: Counts) -> Array:
    """Return where each entry starts in a basket that does not say so."""
    if leaf.counter is not None:
        sizes = leaf.header_bytes + counts(leaf.counter).astype(np.int64) * leaf.item_bytes
    else:  # a basket inside the tree's record has none if its entries are equally long
        sizes = np.full(basket.entries, basket.size // max(basket.entries, 1))
    return offsets_of(sizes)


def _from_leaf_list(
    basket: Basket, leaves: Sequence[Leaf], wanted: Leaf, counts: Counts
) -> tuple[Array, tuple[Array, ...]]:
    """Return the items and offsets of one leaf of a list such as "n/I:x[n]/F".

    The leaves follow one another within an entry. So this goes from leaf to leaf, in all entries at once.
    """
    starts = basket.starts
    if starts is None:
        starts = np.arange(basket.entries + 1) * (basket.size // max(basket.entries, 1))
    positions = starts[:-1]
    ends = starts[1:]
    spans: dict[str, tuple[Array, Array]] = {}  # for each leaf so far: its position and its length in each entry
    by_name = {leaf.name: leaf for leaf in reversed(leaves)}  # the first of a name counts, as in ROOT

    def items_of(leaf: Leaf) -> Array:
        assert leaf.coding is not None
        first, lengths = spans[leaf.name]
        return gather(basket.data, first, lengths * leaf.item_bytes).view(leaf.coding.stored)

    for leaf in leaves:
        counter = None
        if leaf.counter is not None:
            counter = leaf.counter.member("fName")
        if leaf.coding is None:
            lengths = _string_bytes(basket.data, positions)
        elif counter is None:
            lengths = np.ones(len(positions), np.int64)
        elif counter in spans:
            lengths = items_of(by_name[counter]).astype(np.int64)
        else:
            lengths = counts(leaf.counter).astype(np.int64)
        spans.setdefault(leaf.name, (positions, lengths))
        positions = positions + lengths * leaf.item_bytes
        if ((lengths < 0) | (lengths > basket.size) | (positions > ends)).any():
            raise ValueError("a leaf goes beyond the end of its entry")
    if (positions != ends).any() or starts[-1] != basket.size:
        raise ValueError("the leaves do not fill their entry")
    if not wanted.depth:
        return items_of(wanted), ()
    _, lengths = spans[wanted.name]
    return items_of(wanted), (offsets_of(lengths),)


def _string_bytes(data: Array, starts: Array) -> Array:
    """Return the bytes that each string takes with its length, which is one byte, or five from 255 characters on."""
    sizes = data[starts].astype(np.int64) + 1
    long = sizes == 256
    sizes[long] = gather(data, starts[long] + 1, np.full(long.sum(), 4)).view(">i4") + 5
    return sizes


def _object_bits(basket: Basket, leaf: Leaf, counts: Counts) -> tuple[Array, tuple[Array, ...]]:
    """Return the items and offsets of TObject::fBits, which two more bytes follow if a TRef points to the object."""
    offsets: tuple[Array, ...] = ()
    if leaf.depth:
        offsets = (offsets_of(counts(leaf.counter)),)
    total = int(offsets[0][-1]) if offsets else basket.entries
    if basket.size == 4 * total:
        return basket.data.view(">u4"), offsets
    data = basket.data.tobytes()
    positions = [0]
    for _ in range(total):
        is_referenced = data[positions[-1] + 3] & _IS_REFERENCED
        positions.append(positions[-1] + (6 if is_referenced else 4))
    if positions[-1] != basket.size:
        raise ValueError("the objects do not fill their basket")
    return gather(basket.data, np.array(positions[:-1]), np.full(total, 4)).view(">u4"), offsets
