"""Reads maps from ROOT's TF1 and TF2: from their formulas, or from the points that ROOT saved of compiled code."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.compat import formula_fingerprint
from effcorr.maps import Curve
from effcorr.maps.axis import Axis, checked_edges
from effcorr.maps.formulas import Formula, unsupported_function

_TRIAL_POINTS = 1001


def read_function(label: str, stored: Any) -> Curve:
    """Return the map with the values of ROOT's Eval, from uproot's model of a TF1 or TF2."""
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
    values = formula.member("fClingParameters")
    indices = {str(name): int(index) for name, index in formula.member("fParams").items()}
    # SetParNames can confuse the parameters so that ROOT itself cannot evaluate what it wrote.
    if sorted(indices.values()) != list(range(len(values))):
        raise unsupported_function(label, "a function in which two parameters were given the same name")
    if any(name.isdigit() and name != str(index) for name, index in indices.items()):
        raise unsupported_function(label, "a function in which a parameter's name is the number of another parameter")
    parameters = {name: float(values[index]) for name, index in indices.items()}
    return formula_curve(label, axes, str(formula.member("fFormula")), parameters)


def formula_curve(label: str, axes: list[Axis], text: str, parameters: dict[str, float]) -> Curve:
    """Return the map of the formula that a TFormula stores as `text`.

    It is evaluated at trial points, so that what is not supported is refused before the first event is read.
    """
    formula = Formula(label, text, parameters, len(axes))
    points = [_trial_points(axis, formula) for axis in axes]
    values = formula(*np.meshgrid(*points, indexing="ij"))
    content = digest("TFormula", text, sorted(parameters.items()))
    misread = None
    if len(axes) == 1:
        content, misread = formula_fingerprint(content, text, formula.parsed(), parameters, points[0][:-2], values[:-2])
    warnings = tuple(_jumps_at_upper_ends(label, axes, values))
    return Curve(label, axes, formula, content, warnings=warnings, misread_before=misread)


def _trial_points(axis: Axis, formula: Formula) -> Array:
    """Return coordinates at which to try the formula. The last two are just below the axis's upper end, and on it."""
    upper_end = [math.nextafter(axis.edges[-1], -math.inf), axis.edges[-1]]
    low, high = np.clip(axis.edges, -1e300, 1e300)
    if formula.dimensions > 1:
        return np.append(np.linspace(low, high, 10, endpoint=False), upper_end)
    # A formula is likely to jump at its own numbers, so these are tried too, and the midpoints between all points.
    literals = re.findall(r"[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?", formula.text)
    numbers = np.array([*map(float, literals), *formula.parameters.values()])
    points = np.unique(np.concatenate([np.linspace(low, high, _TRIAL_POINTS), numbers, -numbers]))
    points = points[(points >= low) & (points <= high)]
    return np.concatenate([points[:-1], (points[1:] + points[:-1]) / 2, upper_end])


def _jumps_at_upper_ends(label: str, axes: list[Axis], values: Array) -> Iterator[str]:
    """Yield a warning for each axis at whose upper end the values at the trial points jump.

    A map's last bin includes its upper edge, so a track there gets the limit from below, unlike in ROOT.
    """
    inside_other_axes = (slice(-2),) * (len(axes) - 1)
    for index, axis in enumerate(axes):
        just_below, at_end = values.swapaxes(0, index)[-2:, *inside_other_axes]
        if not np.allclose(just_below, at_end, rtol=1e-5, atol=1e-6, equal_nan=True):
            yield (
                f"{label} jumps at {'xy'[index]} = {axis.edges[-1]:g}, the end of its range. A track exactly there "
                "gets the value from just below. For the value at that point, widen the range with SetRange."
            )


@dataclass
class _SavedPoints:
    """A function that is linear between values at even steps, like TF1::GetSave."""

    #: The shape is (x points,) or (x points, y points).
    values: Array
    #: The first and the last point of each axis, with shape (axes, 2).
    ranges: Array

    def __call__(self, *coordinates: Array) -> Array:
        neighbours = []  # For each axis: the index and the weight of the point below, and those of the point above.
        for x, (low, high), count in zip(coordinates, self.ranges, self.values.shape, strict=True):
            steps = (x - low) / ((high - low) / (count - 1))
            below = np.clip(np.nan_to_num(steps).astype(np.intp), 0, count - 2)
            fraction = steps - below
            neighbours.append([(below, 1 - fraction), (below + 1, fraction)])
        total = np.zeros(len(coordinates[0]))
        for corner in itertools.product(*neighbours):
            indices, weights = zip(*corner, strict=True)
            with np.errstate(invalid="ignore"):
                total += self.values[indices] * np.prod(weights, axis=0)
        return total


def _saved_points(label: str, saved: Array, dimensions: int) -> _SavedPoints:
    """Return the points in fSave: the values, then the range of each axis, and in a TF2 the numbers of steps."""
    if dimensions == 1 and len(saved) >= 4:
        return _SavedPoints(saved[:-2], saved[-2:].reshape(1, 2))
    if dimensions == 2 and len(saved) >= 10:
        x_count, y_count = saved[-2:] + 1
        if min(x_count, y_count) >= 2 and x_count * y_count == len(saved) - 6:
            return _SavedPoints(saved[:-6].reshape(int(y_count), int(x_count)).T, saved[-6:-2].reshape(2, 2))
    raise unsupported_function(label, "compiled code without saved points")


def _saved_curve(label: str, declared_axes: list[Axis], saved: Array) -> Curve:
    """Return the map of a compiled function, on the part of its range in which points were saved."""
    points = _saved_points(label, saved, len(declared_axes))
    axes = []
    for axis, (saved_low, saved_high) in zip(declared_axes, points.ranges, strict=True):
        low, high = max(axis.edges[0], saved_low), min(axis.edges[-1], saved_high)
        if not low < high:  # A fit does this, since it saves the points at the bins of its histogram.
            what = "compiled code whose points were not saved at even steps within its range"
            raise unsupported_function(label, what)
        axes.append(Axis(np.array([low, high])))
    warning = (
        f"{label} was compiled code, so it is interpolated between the {points.values.size:,} points that were saved "
        "with it, as in ROOT. For more points, call SetNpx before writing it."
    )
    return Curve(label, axes, points, digest("saved points", saved), warnings=(warning,))
