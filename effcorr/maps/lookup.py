"""What grids and curves have in common: both are maps that points are looked up in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.maps.curve import Curve
from effcorr.maps.grid import Grid

Map = Grid | Curve


def outside_of(map_: Map, coordinates: Sequence[Array]) -> Array | None:
    """Which points the map does not cover. None if it covers all."""
    masks = [axis.outside(values) for axis, values in zip(map_.axes, coordinates, strict=True)]
    if isinstance(map_, Curve) and map_.beyond_inner_bins and len(coordinates[0]):
        masks.append(map_.beyond_inner_bins(*map_.nearest_inside(coordinates)) != 0)
    found = [mask for mask in masks if mask is not None and mask.any()]
    if not found:
        return None
    return np.logical_or.reduce(found)
