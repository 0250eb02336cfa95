"""Compares what effcorr looks up in the maps of write_maps.py with what ROOT does."""

import gzip
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from conformance.outcome import Outcome
from effcorr.errors import BadFileError, EffcorrError
from effcorr.files.root import RootFile
from effcorr.maps import Map, outside_of
from effcorr.maps.readers.root_map import RootObjects, read_root_map

#: This allows for the round-off of a mean or an interpolation. The values of neighbouring bins are much further apart.
_ROUNDING = 1e-14


def outcomes(folder: Path) -> Iterator[Outcome]:
    """Yield the outcome of the comparison for each map in the folder."""
    cases = json.loads(gzip.decompress((folder / "maps.json.gz").read_bytes()))
    with RootFile(str(folder / "maps.root")) as file:
        objects = RootObjects(file)
        for case in cases:
            yield _compare(objects, case)


def _compare(objects: RootObjects, case: dict[str, Any]) -> Outcome:
    group, name = case["group"], case["name"]
    try:
        map_ = read_root_map(objects, name, "root" if name.startswith("TEfficiency") else None)
    except BadFileError as error:  # A sound file must never be called damaged.
        return Outcome(group, name, "differs", str(error))
    except EffcorrError as error:
        return Outcome(group, name, "refused", str(error))
    for precision in (np.float64, np.float32):
        difference = _first_difference(map_, case, precision)
        if difference:
            return Outcome(group, name, "differs", difference)
    return Outcome(group, name, "read")


def _first_difference(map_: Map, case: dict[str, Any], precision: type) -> str:
    """Return the first difference from ROOT in words, or "", among the points that a branch of this type can hold."""
    points = np.array(case["points"])
    held = (points.astype(precision) == points).all(axis=1)
    points = points[held]
    expected = np.array(case["values"])[held]
    empty = np.array(case["empty"])[held]
    coordinates = list(points.T.astype(precision))
    if outside_of(map_, coordinates) is not None:
        return "a point within ROOT's axes is outside"
    ours = map_.at(coordinates, [case["name"].startswith("TGraph")] * len(coordinates))
    same = np.isclose(ours, expected, rtol=_ROUNDING, atol=0, equal_nan=True)
    same |= empty & np.isnan(ours) & (expected == 0)  # ROOT's 0 stands for "no value" there.
    if same.all():
        return ""
    index = same.argmin()
    return f"at {points[index].tolist()}: {ours[index]}, but ROOT gives {expected[index]}"
