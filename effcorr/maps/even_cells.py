"""Finds the cells of many points among even bins by arithmetic, in one compiled pass.

`Grid.at` is its reference, and takes the few points that need more thought.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel
from effcorr.jit.row_loop import NO_ROW, CompiledLoop, Loop
from effcorr.jit.vector_code import splat
from effcorr.maps.axis import Axis

#: for a point that is outside, is not finite, or is too near an edge
UNSURE = -1


class EvenAxis(NamedTuple):
    """Maps with equal ones share the cells of their points."""

    origin: float
    #: bins in each unit
    scale: float
    bins: int
    #: how far from an edge, in bins, a value is in doubt
    margin: float

    @staticmethod
    def of(axis: Axis) -> EvenAxis | None:
        """None if its bins are not even."""
        if not axis.bins.even_scale:
            return None
        margin = axis.bins.margin(axis.rounding_reach)
        return EvenAxis(float(axis.edges[0]), axis.bins.even_scale, len(axis.edges) - 1, margin)


def even_cells(axes: tuple[EvenAxis, ...], coordinates: Sequence[Array]) -> Array:
    """The flat number of each point's cell, or UNSURE."""
    cells = np.empty(len(coordinates[0]), np.int32)
    if any(each.shape != cells.shape for each in coordinates):
        raise ValueError("each point needs all its coordinates")
    loop = _loop(axes, tuple(each.dtype for each in coordinates))
    loop.run(len(cells), [*map(np.ascontiguousarray, coordinates), cells])
    return cells


@functools.lru_cache(maxsize=256)
def _loop(axes: tuple[EvenAxis, ...], dtypes: tuple[np.dtype, ...]) -> CompiledLoop:
    loop = Loop()
    cell, unsure = splat(0), NO_ROW
    for axis, dtype in zip(axes, dtypes, strict=True):
        value = loop.load(np.dtype(np.uint8) if dtype.kind == "b" else dtype)
        place = loop.arithmetic("fsub", value, loop.constant(axis.origin))
        place = loop.arithmetic("fmul", place, loop.constant(axis.scale))
        own, bins = loop.intrinsic("floor", place), loop.constant(axis.bins)
        from_centre = loop.arithmetic("fsub", loop.arithmetic("fsub", place, own), splat(0.5))
        near_edge = loop.compare("ugt", loop.intrinsic("fabs", from_centre), loop.constant(0.5 - axis.margin))
        unsure = loop.either(unsure, near_edge, loop.compare("olt", place, splat(0)), loop.compare("oge", place, bins))
        cell = loop.arithmetic("fadd", loop.arithmetic("fmul", cell, bins), own)
    loop.store_whole(loop.select(unsure, splat(UNSURE), cell))
    return loop.compiled()


def values_in_cells(table: Array, cells: Array, places: Array) -> tuple[Array, Array]:
    """table[cells[places]], and the numbers of those values that mean nothing because their cell is UNSURE."""
    values, unsure = np.empty(len(places)), np.empty(len(places), np.int64)
    return values, unsure[: _take_twice(table, cells, places, values, unsure)]


@kernel()
def _take_twice(table: Array, cells: Array, places: Array, values: Array, unsure: Array) -> int:
    count = 0
    for i in range(len(places)):
        cell = cells[np.uint64(places[i])]
        if cell == UNSURE:
            unsure[count] = i
            count += 1
        else:
            values[i] = table[np.uint32(cell)]
    return count
