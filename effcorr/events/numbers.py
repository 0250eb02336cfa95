"""Reads one leaf of a TTree branch, a basket at a time, with no help from uproot's interpretations."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.events.baskets import Basket, unpack_entries, unpack_lists
from effcorr.events.chunk import Column, offsets_of
from effcorr.events.leaves import Leaf
from effcorr.events.members import ALL, Step, picks_by_axis

#: gives the values of uproot's counter leaf for the entries of the basket at hand
Counts = Callable[[Any], Array]

_IS_REFERENCED = 1 << 4


class Lists(NamedTuple):
    """Numbers, or fixed arrays of them, in lists of lists. `offsets` has one array a level, from the entry inwards."""

    values: Array
    offsets: tuple[Array, ...] = ()

    def picked(self, steps: Sequence[Step]) -> "Lists":
        """What the indices among the steps leave."""
        lists = self
        if ALL in steps:
            for axis, index in picks_by_axis(steps):
                lists = lists.pick_along(axis, index)
            return lists
        for step in steps:
            if isinstance(step, int):
                lists = lists.pick(step)
        return lists

    def pick(self, index: int) -> "Lists":
        """One element of each array, or else of each innermost list, where a missing one is NaN."""
        if self.values.ndim > 1:
            return Lists(self.values[:, index], self.offsets)
        offsets = self.offsets[-1]
        if index == 0 and np.array_equal(offsets, np.arange(len(offsets))):  # as in a collection for the event itself
            return Lists(self.values.astype(float), self.offsets[:-1])
        present = np.diff(offsets) > index
        picked = np.full(len(present), np.nan)
        if present.any():
            picked[present] = self.values[offsets[:-1][present] + index]
        return Lists(picked, self.offsets[:-1])

    def pick_along(self, axis: int, index: int) -> "Lists":
        """One item of the dimension `axis`, counted from 1. A missing array is empty, and a missing number NaN."""
        depth = len(self.offsets)
        if axis > depth:
            return Lists(self.values.take(index, axis - depth), self.offsets)
        if axis == depth and self.values.ndim == 1:
            return self.pick(index)
        # Only the outermost list can hold further arrays.
        present = np.diff(self.offsets[0]) > index
        rows = self.offsets[0][:-1][present] + index
        if depth == 1:
            arrays = self.values[rows].reshape(-1, *self.values.shape[2:])
            return Lists(arrays, (offsets_of(present * self.values.shape[1]),))
        starts = self.offsets[1][rows]
        sizes = np.zeros(len(present), np.int64)
        sizes[present] = self.offsets[1][rows + 1] - starts
        return Lists(_gather(self.values, starts, sizes[present]), (offsets_of(sizes),))

    def column(self) -> Column:
        """The dimensions of a row's array are run together."""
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


def read_leaf(basket: Basket, leaves: Sequence[Leaf], leaf: Leaf, counts: Counts) -> Lists:
    """The numbers of `leaf`, which is one of the branch's `leaves`. Overwrites the basket."""
    assert leaf.coding is not None
    stored = leaf.coding.stored
    if len(leaves) > 1:
        items, offsets = _from_leaf_list(basket, leaves, leaf, counts)
    elif leaf.is_object_bits:
        items, offsets = _object_bits(basket, leaf, counts)
    elif leaf.depth == 2:
        items, offsets = unpack_lists(basket, leaf.header, stored)
    elif leaf.depth == 1:
        if basket.starts is None:  # with kGenerateOffsetMap, ROOT leaves them to be worked out
            basket = basket._replace(starts=_computed_starts(basket, leaf, counts))
        items, ends = unpack_entries(basket, leaf.header, stored)
        offsets = (_in_units(ends, math.prod(leaf.shape)),)
    else:
        items = basket.data.view(stored)
        offsets = ()
    values = leaf.coding.decode(items).reshape(-1, *leaf.shape)
    return Lists(values, offsets)


def _in_units(offsets: Array, unit: int) -> Array:
    if unit == 1:
        return offsets
    if (offsets % unit).any():
        raise ValueError("an entry ends in the middle of an array")
    return offsets // unit


def _computed_starts(basket: Basket, leaf: Leaf, counts: Counts) -> Array:
    if leaf.counter is not None:
        sizes = leaf.header + counts(leaf.counter).astype(np.int64) * leaf.item_bytes
    else:  # a basket inside the tree's record has none if its entries are equally long
        sizes = np.full(basket.entries, basket.size // max(basket.entries, 1))
    return offsets_of(sizes)


def _from_leaf_list(
    basket: Basket, leaves: Sequence[Leaf], wanted: Leaf, counts: Counts
) -> tuple[Array, tuple[Array, ...]]:
    """Walks through all entries at once, leaf by leaf."""
    starts = basket.starts
    if starts is None:
        starts = np.arange(basket.entries + 1) * (basket.size // max(basket.entries, 1))
    place = starts[:-1]
    ends = starts[1:]
    spans: dict[str, tuple[Array, Array]] = {}
    by_name = {leaf.name: leaf for leaf in leaves}

    def items_of(leaf: Leaf) -> Array:
        assert leaf.coding is not None
        first, lengths = spans[leaf.name]
        return _gather(basket.data, first, lengths * leaf.item_bytes).view(leaf.coding.stored)

    for leaf in leaves:
        counter = None
        if leaf.counter is not None:
            counter = leaf.counter.member("fName")
        if leaf.coding is None:
            lengths = _string_bytes(basket.data, place)
        elif counter is None:
            lengths = np.ones(len(place), np.int64)
        elif counter in spans:
            lengths = items_of(by_name[counter]).astype(np.int64)
        else:
            lengths = counts(leaf.counter).astype(np.int64)
        spans[leaf.name] = place, lengths
        place = place + lengths * leaf.item_bytes
        if ((lengths < 0) | (lengths > basket.size) | (place > ends)).any():
            raise ValueError("a leaf goes beyond the end of its entry")
    if (place != ends).any() or starts[-1] != basket.size:
        raise ValueError("the leaves do not fill their entry")
    return items_of(wanted), (offsets_of(spans[wanted.name][1]),) if wanted.depth else ()


def _gather(data: Array, starts: Array, sizes: Array) -> Array:
    offsets = offsets_of(sizes)
    return data[np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])]


def _string_bytes(data: Array, starts: Array) -> Array:
    """A string follows its length, which takes one byte, or five from 255 on."""
    sizes = data[starts].astype(np.int64) + 1
    long = sizes == 256
    sizes[long] = _gather(data, starts[long] + 1, np.full(long.sum(), 4)).view(">i4") + 5
    return sizes


def _object_bits(basket: Basket, leaf: Leaf, counts: Counts) -> tuple[Array, tuple[Array, ...]]:
    offsets: tuple[Array, ...] = ()
    if leaf.depth:
        offsets = (offsets_of(counts(leaf.counter)),)
    total = int(offsets[0][-1]) if offsets else basket.entries
    if basket.size == 4 * total:
        return basket.data.view(">u4"), offsets
    data = basket.data.tobytes()
    places = [0]
    for _ in range(total):
        places.append(places[-1] + (6 if data[places[-1] + 3] & _IS_REFERENCED else 4))
    if places[-1] != basket.size:
        raise ValueError("the objects do not fill their basket")
    return _gather(basket.data, np.array(places[:-1]), np.full(total, 4)).view(">u4"), offsets
