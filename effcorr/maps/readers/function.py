"""Maps from ROOT's TF1 and TF2: their formulas, or the points that were saved of compiled code."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.compat import formula_fingerprint
from effcorr.errors import EffcorrError, reason
from effcorr.files.root import RootFile
from effcorr.maps.axis import Axis, checked_edges
from effcorr.maps.formulas.formula import Formula, unsupported_function
from effcorr.maps.map import Curve

_TRIAL_POINTS = 1001


def read_function(label: str, file: RootFile, name: str) -> Curve:
    """The TF1 or TF2 called `name` in the file."""
    try:
        stored = file.directory[name]
    except (EffcorrError, MemoryError):
        raise
    except Exception as error:
        raise unsupported_function(label, f"the way this function is stored ({reason(error)})") from error
    return function_curve(label, stored)


def function_curve(label: str, stored: Any) -> Curve:
    """A TF1 or TF2, as uproot gives it, with the values of ROOT's Eval."""
    if not stored.has_member("fFormula"):
        raise unsupported_function(label, "a function written by ROOT 5")
    if stored.member("fNormalized", none_if_missing=True):
        raise unsupported_function(label, "a function with SetNormalized")
    if stored.member("fComposition", none_if_missing=True) is not None:
        raise unsupported_function(label, "a function made with NSUM or CONV")
    letters = "XY" if stored.has_member("fYmin") else "X"
    ranges = [[stored.member(f"f{letter}min"), stored.member(f"f{letter}max")] for letter in letters]
    axes = [Axis(checked_edges(ends, label)) for ends in ranges]
    formula = stored.member("fFormula")
    if formula is None:
        return _saved_curve(label, axes, np.array(list(stored.member("fSave")), float))
    places = {str(name): int(place) for name, place in formula.member("fParams").items()}
    parameters = _parameters(label, formula.member("fClingParameters"), places)
    return formula_curve(label, axes, str(formula.member("fFormula")), parameters)


def _parameters(label: str, values: Sequence[float], places: dict[str, int]) -> dict[str, float]:
    # SetParNames can confuse the parameters so that ROOT itself cannot evaluate what it wrote.
    if sorted(places.values()) != list(range(len(values))):
        raise unsupported_function(label, "a function in which two parameters were given the same name")
    if any(name.isdigit() and name != str(place) for name, place in places.items()):
        raise unsupported_function(label, "a function with a parameter that is named by another's number")
    return {name: float(values[place]) for name, place in places.items()}


def formula_curve(label: str, axes: list[Axis], text: str, parameters: dict[str, float]) -> Curve:
    """The formula that a TFormula stores as `text`. What is not supported in it is refused here and now."""
    formula = Formula(label, text, parameters, len(axes))
    points = [_trial_points(axis, formula) for axis in axes]
    with_ends = [
        np.append(own, [math.nextafter(axis.edges[-1], -math.inf), axis.edges[-1]])
        for axis, own in zip(axes, points, strict=True)
    ]
    values = formula(*np.broadcast_arrays(*np.ix_(*with_ends)))
    content = digest("TFormula", text, sorted(parameters.items()))
    misread = None
    if len(axes) == 1:
        content, misread = formula_fingerprint(content, text, formula.parsed(), parameters, points[0], values[:-2])
    warnings = tuple(_jumps_at_upper_ends(label, axes, values))
    return Curve(label, axes, formula, content, warnings=warnings, misread_before=misread)


def _agree(first: Array, second: Array, rtol: float, atol: float) -> bool:
    """np.allclose, which is too slow for hundreds of curves, after a quick test that nearly all pass."""
    with np.errstate(all="ignore"):
        if abs(first - second).max(initial=0) <= atol:
            return True
    return np.allclose(first, second, rtol, atol, equal_nan=True)


def _jumps_at_upper_ends(label: str, axes: list[Axis], values: Array) -> Iterator[str]:
    """A map's last bin includes its upper edge, so a track there gets the limit from below, unlike in ROOT.

    On each axis, the last two of the `values` are from just below its end and from the end itself.
    """
    for place, axis in enumerate(axes):
        end = axis.edges[-1]
        below, at_end = values.swapaxes(0, place)[(slice(-2, None), *[slice(-2)] * (len(axes) - 1))]
        if not _agree(below, at_end, rtol=1e-5, atol=1e-6):
            yield (
                f"{label} jumps at {'xy'[place]} = {end:g}, the end of its range. A track exactly there gets "
                "the value from just below. For the value at that point, widen the range with SetRange."
            )


def _trial_points(axis: Axis, formula: Formula) -> Array:
    """Even steps, and the places where a formula is likely to jump: at its own numbers, and between them."""
    low, high = np.clip(axis.edges, -1e300, 1e300)
    if formula.dimensions > 1:
        return np.linspace(low, high, 10, endpoint=False)
    numbers = np.array([*re.findall(r"[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?", formula.text)], float)
    marks = np.concatenate([numbers, list(formula.parameters.values())])
    points = np.unique(np.concatenate([np.linspace(low, high, _TRIAL_POINTS), marks, -marks]))
    points = points[(points >= low) & (points <= high)]
    return np.concatenate([points[:-1], (points[1:] + points[:-1]) / 2])


@dataclass
class _SavedPoints:
    """Linear between the values at even steps over `ranges`, like TF1::GetSave."""

    values: Array
    ranges: Array

    def __call__(self, *coordinates: Array) -> Array:
        neighbours = []
        for x, (low, high), count in zip(coordinates, self.ranges, self.values.shape, strict=True):
            place = (x - low) / ((high - low) / (count - 1))
            below = np.clip(np.nan_to_num(place).astype(np.intp), 0, count - 2)
            share = place - below
            neighbours.append([(below, 1 - share), (below + 1, share)])
        total = np.zeros(len(coordinates[0]))
        for corner in itertools.product(*neighbours):
            indices, weights = zip(*corner, strict=True)
            with np.errstate(invalid="ignore"):
                total += self.values[indices] * np.prod(weights, axis=0)
        return total


def _saved_points(saved: Array, dimensions: int) -> _SavedPoints | None:
    """The values are followed by the range of each axis, and in a TF2 by the numbers of steps."""
    if dimensions == 1 and len(saved) >= 4:
        return _SavedPoints(saved[:-2], saved[-2:].reshape(1, 2))
    if dimensions == 2 and len(saved) >= 10:
        columns, rows = saved[-2:] + 1
        if min(columns, rows) >= 2 and columns * rows == len(saved) - 6:
            return _SavedPoints(saved[:-6].reshape(int(rows), int(columns)).T, saved[-6:-2].reshape(2, 2))
    return None


def _saved_curve(label: str, declared: list[Axis], saved: Array) -> Curve:
    points = _saved_points(saved, len(declared))
    if points is None:
        raise unsupported_function(label, "compiled code without saved points")
    axes = []
    for axis, (saved_low, saved_high) in zip(declared, points.ranges, strict=True):
        low, high = max(axis.edges[0], saved_low), min(axis.edges[-1], saved_high)
        if not low < high:  # as after a fit, which saves them at the bins of its histogram
            raise unsupported_function(
                label, "compiled code whose points were not saved at even steps within its range"
            )
        axes.append(Axis(np.array([low, high])))
    warning = (
        f"{label} was compiled code, so it is interpolated between the {points.values.size:,} points that were saved "
        "with it, as in ROOT. For more points, call SetNpx before writing it."
    )
    return Curve(label, axes, points, digest("saved points", saved), warnings=(warning,))
