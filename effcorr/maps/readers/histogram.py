"""Maps from ROOT's histograms and profiles."""

import math
import re
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.compat import edge_fault, rounded_edges
from effcorr.errors import ConfigError
from effcorr.files.libraries import uproot
from effcorr.maps.axis import Axis, checked_edges
from effcorr.maps.cell_errors import CellErrors, sumw2_errors
from effcorr.maps.map import Grid, check_size

_FLUSH = "Call BufferEmpty(1) on it before Write()."
#: the bit of TAxis::fBits2 that lets an axis grow to hold an entry
_CAN_EXTEND = 1 << 1
#: a profile's error option "g": each entry is weighted by 1 / its variance
_WEIGHTS_ARE_PRECISIONS = 3


def read_histogram(label: str, stored: Any) -> Grid:
    """What GetBinContent gives, without underflow and overflow. An empty cell of a profile is NaN."""
    dimensions = int(next(iter(re.findall(r"\d", stored.classname)), 1))
    stored_axes = [stored.member(f"f{letter}axis") for letter in "XYZ"[:dimensions]]
    check_size(label, [axis.member("fNbins") for axis in stored_axes])
    buffered = _buffered_entries(stored, dimensions)
    if len(buffered):
        _require_settled_ranges(label, stored_axes, buffered)
    axes = [read_axis(label, axis) for axis in stored_axes]
    cells = _global_bins(stored_axes, axes, buffered)
    contents = np.asarray(stored.base(uproot.models.TArray.Model_TArray)[0])
    if stored.classname.startswith("TProfile"):
        values, variances = _means(stored, contents, cells, buffered)
        errors = CellErrors(lack="it does not hold the squares of its entries")
        if variances is not None:
            errors = CellErrors(inner_cells(variances, axes))
    else:
        values = _sums(label, contents, cells, buffered[:, 0])
        errors = histogram_errors(_squared_weights(stored.member("fSumw2"), contents, cells, buffered[:, 0]), axes)
    misread = edge_fault(axes)
    if len(buffered):
        misread = "the entries in its fill buffer were left out"
    return histogram_grid(label, axes, values, misread, errors)


def histogram_grid(label: str, axes: list[Axis], contents: Array, misread: str | None, errors: CellErrors) -> Grid:
    """`contents` are in ROOT's flat order."""
    along_last = contents.reshape([len(axis.edges) + 1 for axis in reversed(axes)])
    under, over = (float(along_last[(end, *[slice(1, -1)] * (len(axes) - 1))].sum()) for end in (0, -1))
    values = inner_cells(contents, axes)
    return Grid(label, axes, values, misread_before=misread, stored_errors=errors, beyond_last_axis=(under, over))


def histogram_errors(squares: Array, axes: list[Axis]) -> CellErrors:
    """From fSumw2, which is empty unless the histogram keeps it."""
    if len(squares) != math.prod(len(axis.edges) + 1 for axis in axes):
        return sumw2_errors(None)
    return sumw2_errors(inner_cells(squares, axes))


def _squared_weights(stored: Any, sums: Array, cells: Array, weights: Array) -> Array:
    """With the buffered entries. Like ROOT, begin to keep them at the first weight that is not 1."""
    squares = np.array(stored, float)
    if len(squares) != len(sums):
        if (weights == 1).all():
            return np.zeros(0)
        squares = abs(sums.astype(float))
    np.add.at(squares, cells, weights**2)
    return squares


def inner_cells(by_global_bin: Array, axes: list[Axis]) -> Array:
    """From ROOT's flat order, which has underflow and overflow, to an array with x first and without them."""
    with_flow = by_global_bin.reshape([len(axis.edges) + 1 for axis in reversed(axes)]).T
    return with_flow[(slice(1, -1),) * len(axes)]


def read_axis(label: str, stored: Any) -> Axis:
    """From a TAxis."""
    even = stored.member("fNbins"), stored.member("fXmin"), stored.member("fXmax")
    return histogram_axis(label, str(stored.member("fTitle")), even, np.asarray(stored.member("fXbins"), float))


def histogram_axis(label: str, title: str, even: tuple[int, float, float], edges: Array) -> Axis:
    """`even` is the number of bins and the two limits, which count if there are no `edges`."""
    if not len(edges):  # the same arithmetic as GetBinLowEdge, whose last digit FindBin respects
        count, low, high = even
        edges = np.linspace(low, high, count + 1)
    edges = checked_edges(edges, label)
    return Axis(edges, title=title, rounded_edges=rounded_edges(edges))


def _buffered_entries(stored: Any, dimensions: int) -> Array:
    """A row for each entry that is not in the bins yet: its weight, its coordinates and, in a profile, its value."""
    width = 1 + dimensions + stored.classname.startswith("TProfile")
    buffer = np.asarray(stored.member("fBuffer"), float)
    count = 0
    if len(buffer):
        count = max(0, int(buffer[0]))  # a negative count means that the bins hold them already
    return buffer[1 : 1 + count * width].reshape(count, width)


def _require_settled_ranges(label: str, stored_axes: list[Any], buffered: Array) -> None:
    for axis, values in zip(stored_axes, buffered.T[1:], strict=False):
        low, high = axis.member("fXmin"), axis.member("fXmax")
        is_beyond = ((values < low) | (values >= high)).any()
        if high <= low or (is_beyond and axis.member("fBits2") & _CAN_EXTEND):
            raise ConfigError(f"{label} was written before ROOT had chosen the range of its axes. {_FLUSH}")


def _global_bins(stored_axes: list[Any], axes: list[Axis], buffered: Array) -> Array:
    cells = np.zeros(len(buffered), np.intp)
    stride = 1
    for stored, axis, values in zip(stored_axes, axes, buffered.T[1:], strict=False):
        *lows, end = axis.edges
        if not len(stored.member("fXbins")):  # the overflow may begin a last digit below fXmax
            end = min(end, lows[0] + len(lows) * ((end - lows[0]) / len(lows)))
        cells += stride * np.searchsorted([*lows, end], values, side="right")
        stride *= len(axis.edges) + 1
    return cells


def _sums(label: str, contents: Array, cells: Array, weights: Array) -> Array:
    """ROOT adds each weight in the histogram's own type."""
    if contents.dtype.kind == "f":
        sums = contents.copy()
        np.add.at(sums, cells, weights.astype(contents.dtype))
        return sums.astype(float)
    sums = contents.astype(float)
    largest = abs(sums)
    np.add.at(sums, cells, np.trunc(weights))
    np.add.at(largest, cells, abs(np.trunc(weights)))
    if not (largest[cells] <= np.iinfo(contents.dtype).max).all():
        raise ConfigError(f"{label}: the entries in its fill buffer may overflow a bin. {_FLUSH}")
    return sums


def _means(profile: Any, contents: Array, cells: Array, buffered: Array) -> tuple[Array, Array | None]:
    """Each cell's mean, and the variance of that mean."""
    letter = "YZT"[buffered.shape[1] - 3]
    low, high = profile.member(f"f{letter}min"), profile.member(f"f{letter}max")
    if low != high:  # a profile with limits ignores values beyond them
        accepted = (low <= buffered[:, -1]) & (buffered[:, -1] <= high)
        cells = cells[accepted]
        buffered = buffered[accepted]
    sums = contents.astype(float)
    entries = np.array(profile.member("fBinEntries"), float)
    squared_weights = _squared_weights(
        profile.member("fBinSumw2", none_if_missing=True) or (), entries, cells, buffered[:, 0]
    )
    np.add.at(sums, cells, buffered[:, 0] * buffered[:, -1])
    np.add.at(entries, cells, buffered[:, 0])
    means = np.divide(sums, entries, out=np.full_like(sums, np.nan), where=entries != 0)
    squares = np.array(profile.member("fSumw2"), float)
    if len(squares) != len(sums):
        return means, None
    np.add.at(squares, cells, buffered[:, 0] * buffered[:, -1] ** 2)
    if not squares.any():
        return means, None
    if not len(squared_weights):
        squared_weights = entries
    with np.errstate(all="ignore"):
        if profile.member("fErrorMode") == _WEIGHTS_ARE_PRECISIONS:
            return means, 1 / entries
        return means, abs(squares / entries - means**2) * squared_weights / entries**2
