"""Reads maps from ROOT's binned objects: TH1 to TH3, profiles, THn, TEfficiency, and graphs.

`stored` is always uproot's model of the object, and `label` names the map in messages. ROOT keeps the contents of a
histogram in one flat array, indexed by the global bin number: x runs fastest, and each axis has an underflow and an
overflow bin. A map has neither of these, and its values have shape (x bins, y bins, ...).
"""

import math
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import uproot

from effcorr.arrays import Array
from effcorr.compat import edge_fault, rounded_edges
from effcorr.errors import ConfigError
from effcorr.maps import CellErrors, Grid, check_size, sumw2_errors
from effcorr.maps.axis import Axis, checked_edges, tidy_edges

#: effcorr puts this in the unused fTimeFormat of an axis whose bins stand for the whole numbers in their labels.
LABELS_ARE_VALUES = "labels are values"
_EMPTY_THE_BUFFER = "Call BufferEmpty(1) on it before Write()."
#: This bit of TAxis::fBits2 lets an axis grow to hold an entry.
_CAN_EXTEND = 1 << 1
#: With a profile's error option "g", each entry is weighted by 1 / its variance.
_ERROR_OPTION_G = 3
# The status bits of a TEfficiency.
_IS_BAYESIAN = 1 << 14
_POSTERIOR_MODE = 1 << 15
_PRIOR_PER_BIN = 1 << 17
_WEIGHTED = 1 << 18


class _Buffered(NamedTuple):
    """The entries that were filled but not yet added to the bins. Each array has shape (entries,)."""

    global_bins: Array
    weights: Array
    #: The quantity that a profile averages. It has no meaning for another histogram.
    values: Array


def read_histogram(label: str, stored: Any) -> Grid:
    """Return the map of a histogram or profile, with the values of GetBinContent. An empty cell of a profile is NaN."""
    digit = re.search(r"\d", stored.classname)
    dimensions = int(digit[0]) if digit else 1
    stored_axes = [stored.member(f"f{letter}axis") for letter in "XYZ"[:dimensions]]
    check_size(label, [axis.member("fNbins") for axis in stored_axes])
    buffered = _read_buffer(label, stored, stored_axes)
    axes = [_read_axis(label, axis) for axis in stored_axes]
    contents = np.asarray(stored.base(uproot.models.TArray.Model_TArray)[0])
    if stored.classname.startswith("TProfile"):
        values, variances = _profile_means(stored, dimensions, contents, buffered)
        errors = CellErrors(lack="it does not hold the squares of its entries")
        if variances is not None:
            errors = CellErrors(_without_flow(variances, axes))
    else:
        values = _contents_with_buffer(label, contents, buffered)
        squares = _squared_weights(stored.member("fSumw2"), contents, buffered)
        errors = sumw2_errors(None if squares is None else _without_flow(squares, axes))
    misread = "the entries in its fill buffer were left out" if len(buffered.weights) else edge_fault(axes)
    other_axes = (slice(1, -1),) * (dimensions - 1)
    underflow, overflow = (float(_with_flow(values, axes)[*other_axes, end].T.sum()) for end in (0, -1))
    grid = Grid(label, axes, _without_flow(values, axes), misread_before=misread, stored_errors=errors)
    for index, axis in enumerate(stored_axes):
        if axis.member("fTimeFormat", none_if_missing=True) == LABELS_ARE_VALUES:
            grid = _over_labels(grid, index, axis)
    return replace(grid, beyond_last_axis=(underflow, overflow), beyond_axes=_beyond_axes(_with_flow(values, axes)))


def _over_labels(grid: Grid, index: int, stored_axis: Any) -> Grid:
    """Return the grid with one axis in the whole numbers of its labels. The numbers between them get NaN cells."""
    labels = sorted(stored_axis.member("fLabels").bases[0], key=lambda label: label.member("@fUniqueID"))
    numbers = np.array(labels, float)
    if len(numbers) != stored_axis.member("fNbins") or (np.diff(numbers) <= 0).any():
        raise ConfigError(f"{grid.name}: its labels must rise from bin to bin. In ROOT, sort them by their numbers.")
    after_gap = np.flatnonzero(np.diff(numbers) > 1) + 1
    axes = list(grid.axes)
    axes[index] = Axis(np.union1d(numbers - 0.5, numbers + 0.5), title=axes[index].title)
    errors = grid.stored_errors
    if errors.variances is not None:
        errors = replace(errors, variances=np.insert(errors.variances, after_gap, 0.0, index))
    return replace(grid, axes=axes, values=np.insert(grid.values, after_gap, np.nan, index), stored_errors=errors)


def _beyond_axes(with_flow: Array) -> tuple[float, ...]:
    """Return for each axis the sum of the absolute contents of its underflow and overflow."""
    return tuple(float(np.nansum(abs(with_flow.take([0, -1], axis)))) for axis in range(with_flow.ndim))


def _read_axis(label: str, stored: Any) -> Axis:
    edges = np.asarray(stored.member("fXbins"), float)
    if not len(edges):  # This is the arithmetic of GetBinLowEdge, whose last digit FindBin respects.
        edges = np.linspace(stored.member("fXmin"), stored.member("fXmax"), stored.member("fNbins") + 1)
    edges = checked_edges(edges, label)
    return Axis(edges, title=str(stored.member("fTitle")), rounded_edges=rounded_edges(edges))


def _with_flow(by_global_bin: Array, axes: list[Axis]) -> Array:
    """Return ROOT's flat array in the shape (x bins + 2, y bins + 2, ...). TAxis::Set may have left it longer."""
    shape = [len(axis.edges) + 1 for axis in axes]
    if len(by_global_bin) < math.prod(shape):
        raise NotImplementedError("axes with more bins than the histogram holds, as after TAxis::Set without SetBins")
    return by_global_bin[: math.prod(shape)].reshape(shape, order="F")


def _without_flow(by_global_bin: Array, axes: list[Axis]) -> Array:
    """Return ROOT's flat array in the shape (x bins, y bins, ...), without underflow and overflow."""
    return _with_flow(by_global_bin, axes)[(slice(1, -1),) * len(axes)]


def _read_buffer(label: str, stored: Any, stored_axes: list[Any]) -> _Buffered:
    """Return the entries in fBuffer, which holds their number and then the weight, coordinates and value of each."""
    buffer = np.asarray(stored.member("fBuffer") if stored.has_member("fBuffer") else (), float)  # the oldest have none
    count = int(buffer[0]) if len(buffer) else 0
    if count <= 0:  # A negative count means that the bins hold the entries already.
        return _Buffered(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
    width = 1 + len(stored_axes) + stored.classname.startswith("TProfile")
    columns = buffer[1 : 1 + count * width].reshape(count, width).T
    global_bins = np.zeros(count, np.intp)
    stride = 1
    for axis, coordinates in zip(stored_axes, columns[1:], strict=False):
        low, high, bins = axis.member("fXmin"), axis.member("fXmax"), axis.member("fNbins")
        is_outside = (coordinates < low) | (coordinates >= high)
        if high <= low or (is_outside.any() and axis.member("fBits2") & _CAN_EXTEND):
            raise ConfigError(f"{label} was written before ROOT had chosen the range of its axes. {_EMPTY_THE_BUFFER}")
        edges = _read_axis(label, axis).edges.copy()
        if not len(axis.member("fXbins")):  # The overflow may begin a last digit below fXmax.
            edges[-1] = min(high, low + bins * ((high - low) / bins))
        global_bins += stride * np.searchsorted(edges, coordinates, side="right")
        stride *= len(edges) + 1
    return _Buffered(global_bins, columns[0], columns[-1])


def _contents_with_buffer(label: str, contents: Array, buffered: _Buffered) -> Array:
    """Return the flat contents as floats, with the buffered weights added in the histogram's type, as ROOT does."""
    if contents.dtype.kind == "f":
        sums = contents.copy()
        np.add.at(sums, buffered.global_bins, buffered.weights.astype(contents.dtype))
        return sums.astype(float)
    sums = contents.astype(float)
    largest = abs(sums)
    whole_weights = np.trunc(buffered.weights)
    np.add.at(sums, buffered.global_bins, whole_weights)
    np.add.at(largest, buffered.global_bins, abs(whole_weights))
    if not (largest[buffered.global_bins] <= np.iinfo(contents.dtype).max).all():
        raise ConfigError(f"{label}: the entries in its fill buffer may overflow a bin. {_EMPTY_THE_BUFFER}")
    return sums


def _squared_weights(sumw2: Any, weights: Array, buffered: _Buffered) -> Array | None:
    """Return the sum of squared weights in each global bin, or None if ROOT would keep none.

    `sumw2` and `weights` are the stored sums. ROOT begins to keep the squares at the first weight that is not 1.
    """
    squares = np.array(sumw2, float)
    if len(squares) != len(weights):
        if (buffered.weights == 1).all():
            return None
        squares = abs(weights.astype(float))
    np.add.at(squares, buffered.global_bins, buffered.weights**2)
    return squares


def _profile_means(stored: Any, dimensions: int, contents: Array, buffered: _Buffered) -> tuple[Array, Array | None]:
    """Return the mean in each global bin, and the variance of that mean if the profile holds enough for it."""
    letter = "YZT"[dimensions - 1]
    low, high = stored.member(f"f{letter}min"), stored.member(f"f{letter}max")
    if low != high:  # A profile with limits ignores values beyond them.
        accepted = (low <= buffered.values) & (buffered.values <= high)
        buffered = _Buffered(*(array[accepted] for array in buffered))
    # These are the sums of w, w^2, w y and w y^2 over the entries of each bin.
    sum_w = np.array(stored.member("fBinEntries"), float)
    sum_w2 = _squared_weights(stored.member("fBinSumw2", none_if_missing=True) or (), sum_w, buffered)
    sum_wy = contents.astype(float)
    sum_wy2 = np.array(stored.member("fSumw2"), float)
    np.add.at(sum_w, buffered.global_bins, buffered.weights)
    np.add.at(sum_wy, buffered.global_bins, buffered.weights * buffered.values)
    means = np.divide(sum_wy, sum_w, out=np.full_like(sum_wy, np.nan), where=sum_w != 0)
    if len(sum_wy2) != len(sum_wy):
        return means, None
    np.add.at(sum_wy2, buffered.global_bins, buffered.weights * buffered.values**2)
    if not sum_wy2.any():
        return means, None
    if sum_w2 is None:
        sum_w2 = sum_w
    with np.errstate(all="ignore"):
        if stored.member("fErrorMode") == _ERROR_OPTION_G:
            return means, 1 / sum_w
        variance_of_entries = abs(sum_wy2 / sum_w - means**2)
        return means, variance_of_entries * sum_w2 / sum_w**2


def read_thn(label: str, stored: Any) -> Grid:
    """Return the map of a THn or THnSparse, with the values of GetBinContent. A cell that was never filled is 0."""
    shape = [axis.member("fNbins") for axis in stored.member("fAxes")]
    check_size(label, shape)
    axes = [_read_axis(label, axis) for axis in stored.member("fAxes")]
    read_cells, contents = _dense_cells, "fArray"
    if stored.classname.startswith("THnSparse"):
        read_cells, contents = _sparse_cells, "fContent"
    squares = None
    if stored.member("fTsumw2") >= 0:  # This is the test of GetCalculateErrors.
        squares, _ = read_cells(stored, shape, "fSumw2")
    values, beyond_axes = read_cells(stored, shape, contents)
    return Grid(label, axes, values, stored_errors=sumw2_errors(squares), beyond_axes=beyond_axes)


def _dense_cells(stored: Any, shape: list[int], member: str) -> tuple[Array, tuple[float, ...]]:
    """Return an array of a THn in this shape, and what is beyond each axis. Its last axis runs fastest."""
    contents = np.asarray(stored.member(member).member("fData"))
    if not len(contents):  # ROOT allocates the array at the first entry.
        return np.zeros(shape), ()
    with_flow = contents.reshape([size + 2 for size in shape])
    return with_flow[(slice(1, -1),) * len(shape)].astype(float), _beyond_axes(with_flow)


def _sparse_cells(stored: Any, shape: list[int], member: str) -> tuple[Array, tuple[float, ...]]:
    """Return an array of a THnSparse in this shape, and what is beyond each axis.

    The bin numbers of a filled cell are packed into bytes from the lowest bit on, with as few bits as each axis needs.
    """
    bit_counts = [(size + 2).bit_length() for size in shape]
    values, beyond_axes = np.zeros(shape), np.zeros(len(shape))
    for chunk in stored.member("fBinContent"):
        bytes_per_cell = chunk.member("fSingleCoordinateSize")
        if bytes_per_cell != math.ceil(sum(bit_counts) / 8):
            raise ValueError("the size of its coordinates does not fit its axes")
        packed = np.asarray(chunk.member("fCoordinates")).view(np.uint8).reshape(-1, bytes_per_cell)
        all_bits = np.unpackbits(packed, axis=1, count=sum(bit_counts), bitorder="little")
        bits_by_axis = np.split(all_bits, np.cumsum(bit_counts)[:-1], axis=1)
        root_bins = np.transpose([bits @ 2 ** np.arange(bits.shape[1]) for bits in bits_by_axis])
        bins = root_bins - 1  # The shape is (filled cells, axes). ROOT's bin 0 is the underflow.
        beyond = (bins < 0) | (bins >= shape)
        inside = ~beyond.any(axis=1)
        if chunk.member(member) is not None:
            contents = np.asarray(chunk.member(member))[: len(bins)]
            values[tuple(bins[inside].T)] = contents[inside]
            beyond_axes += abs(contents.astype(float)) @ beyond
    return values, tuple(beyond_axes.tolist())


def read_tefficiency(label: str, stored: Any, estimate: str | None) -> Grid:
    """Return the map of a TEfficiency: passed over total, or the value of GetEfficiency if `estimate` is "root"."""
    passed = read_histogram(label, stored.member("fPassedHistogram"))
    total = read_histogram(label, stored.member("fTotalHistogram"))
    ratio = replace(passed.divided_by(total, "binomial"), name=label, axes=total.axes, beyond_axes=passed.beyond_axes)
    if estimate == "ratio" or not stored.member("@fBits") & _IS_BAYESIAN:
        return ratio
    if estimate is None:
        warning = (
            f"{label} is a Bayesian TEfficiency. Passed over total is used, whereas ROOT's GetEfficiency gives an "
            "estimate from the posterior. Add estimate: root to the factor for that, or estimate: ratio to keep this."
        )
        return replace(ratio, warnings=(warning,))
    warnings = []
    if (total.values == 0).any():
        warnings.append(f"{label} has cells without entries. With estimate: root, their value is from the prior alone.")
    values, variances = _posterior_estimate(stored, passed, total)
    return replace(ratio, values=values, warnings=tuple(warnings), stored_errors=CellErrors(variances))


def _posterior_estimate(stored: Any, passed: Grid, total: Grid) -> tuple[Array, Array]:
    """Return the mean or the mode of each cell's posterior, and its variance, both in the shape of the map.

    With the prior Beta(alpha, beta), the posterior is Beta(a, b) with a = passed + alpha and b = failed + beta.
    """
    bits = stored.member("@fBits")
    global_bin_count = math.prod(len(axis.edges) + 1 for axis in total.axes)
    priors = np.tile([stored.member("fBeta_alpha"), stored.member("fBeta_beta")], (global_bin_count, 1))
    if bits & _PRIOR_PER_BIN:
        for global_bin, pair in enumerate(stored.member("fBeta_bin_params")):
            priors[global_bin] = pair["first"], pair["second"]
    alpha, beta = (_without_flow(column, total.axes) for column in priors.T)
    with np.errstate(all="ignore"):
        scale = np.ones_like(total.values)
        if bits & _WEIGHTED:  # Scale the weights to the effective number of entries.
            squares = np.asarray(stored.member("fTotalHistogram").member("fSumw2"), float)
            scale = total.values / _without_flow(squares, total.axes)
        a = passed.values * scale + alpha
        b = (total.values - passed.values) * scale + beta
        values = a / (a + b)
        variances = values * (1 - values) / (a + b + 1)
        if bits & _POSTERIOR_MODE:
            higher_end = (1 + np.sign(a - b)) / 2
            values = np.where((a <= 1) | (b <= 1), higher_end, (a - 1) / (a + b - 2))
    return np.where((a <= 0) | (b <= 0), 0.0, values), np.where(variances >= 0, variances, np.nan)


def read_graph(label: str, stored: Any) -> Grid:
    """Return the map of a graph, in which the x errors of a point give its bin. A gap between bins is a NaN cell.

    If the x errors are missing or overlap, the map can only be interpolated.
    """
    order = np.argsort(stored.member("fX"))

    def column(*names: str) -> Array:
        """Return the first of these members that the graph has, sorted by x, or else zeros."""
        for name in names:
            if stored.has_member(name):
                return np.asarray(stored.member(name), float)[order]
        return np.zeros(len(order))

    x, y = column("fX"), column("fY")
    if not len(x) or (np.diff(x) <= 0).any():
        raise ConfigError(f"{label}: a graph needs points, and only one at each x.")
    lows = x - column("fEXlow", "fEX")
    highs = x + column("fEXhigh", "fEX")
    variances = ((column("fEYlow", "fEY") + column("fEYhigh", "fEY")) / 2) ** 2
    gaps = lows[1:] - highs[:-1]
    tolerance = 1e-5 * (highs - lows)[1:]
    lacks_bins = bool((highs <= lows).any() or (gaps < -tolerance).any())
    if lacks_bins:
        midpoints = (x[1:] + x[:-1]) / 2
        edges = checked_edges(np.concatenate([lows[:1], midpoints, highs[-1:]]), label)
    else:
        after_gap = np.flatnonzero(gaps > tolerance) + 1
        gap_starts = highs[after_gap - 1]
        edges = tidy_edges(np.append(np.insert(lows, after_gap, gap_starts), highs[-1]))
        x = np.insert(x, after_gap, (gap_starts + lows[after_gap]) / 2)
        y = np.insert(y, after_gap, np.nan)
        variances = np.insert(variances, after_gap, 0)
    errors = CellErrors(variances) if variances.any() else CellErrors(lack="its points have no y errors")
    return Grid(label, [Axis(edges, points=x)], y, needs_interpolation=lacks_bins, stored_errors=errors)
