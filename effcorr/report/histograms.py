"""The histograms of a result as objects of boost-histogram, and their JSON form, which is Scikit-HEP's UHI."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from effcorr.arrays import Array
from effcorr.config import Config
from effcorr.config.schema.histogram_keys import SAMPLES, AxisSettings, HistogramSettings
from effcorr.config.variants import variants_of
from effcorr.sums.histograms import HistogramSums, check_growth
from effcorr.sums.state import State

if TYPE_CHECKING:
    import boost_histogram as bh


def histograms_of(state: State) -> dict[str, bh.Histogram[Any]]:
    """Return the histograms by name. With a scan, each name ends in the number of its scan point."""
    if not state.histograms:
        return {}
    config = Config(state.description.config, "the state's config")
    scans = [variant.scan for variant in variants_of(config) if variant.source is None]
    histograms = {}
    for number, scan in enumerate(scans, 1):
        for name, settings in (config.settings.histograms or {}).items():
            key = f"{name}_{number}" if scan else name
            histograms[key] = _histogram(state.histograms[key], settings, scan)
    return histograms


def _histogram(sums: HistogramSums, settings: HistogramSettings, scan: str | None) -> bh.Histogram[Any]:
    import boost_histogram as bh

    numbers = [None if listed is None else listed or [0] for listed in sums.numbers]  # ROOT needs a bin
    for index, (axis, listed) in enumerate(zip(settings.axes, numbers, strict=True)):
        if axis.observable and listed:  # it has bins also for the numbers between those that occur
            span = range(listed[0], listed[-1] + 1)
            check_growth(sums.name, [len(span)], [span])
            numbers[index] = list(span)
    counts, sum_w, sum_w2, *of_profile = sums.spread_over(numbers)
    storage = bh.storage.WeightedMean() if of_profile else bh.storage.Weight()
    histogram: Any = bh.Histogram(*map(_axis, settings.axes, numbers), storage=storage)
    columns = [sum_w, sum_w2]
    if of_profile:
        sum_wy, sum_wy2 = of_profile
        mean = np.divide(sum_wy, sum_w, out=np.zeros_like(sum_w), where=sum_w != 0)
        squared_deviations = abs(sum_wy2 - mean * sum_wy)  # as in ROOT, since round-off can make them negative
        columns += [mean, np.where(counts > 1, squared_deviations, 0.0)]
    view = np.asarray(histogram.view(flow=True))
    for field, column in zip(view.dtype.names or (), columns, strict=True):
        view[field] = column

    def entries_in(bins: slice) -> int:
        return int(counts[tuple(bins if listed is None else slice(None) for listed in numbers)].sum())

    counted = settings.of.replace("_", " ") if settings.of in SAMPLES else f"{settings.of} tracks"
    histogram.name, histogram.of, histogram.scan = sums.name, settings.of, scan or ""
    histogram.label = f"mean of {settings.mean}" if settings.mean else counted + ", corrected" * settings.corrected
    histogram.entries, histogram.nan = int(counts.sum()), sums.nan
    # An entry that is below one axis and above another counts as underflow alone.
    histogram.underflow = histogram.entries - entries_in(slice(1, None))
    histogram.overflow = entries_in(slice(1, None)) - entries_in(slice(1, -1))
    return histogram


def _axis(settings: AxisSettings, numbers: list[int] | None) -> Any:
    import boost_histogram as bh

    axis: Any
    if settings.bins and settings.range:
        axis = bh.axis.Regular(settings.bins, settings.range[0], settings.range[1])
    elif numbers is None:
        axis = bh.axis.Variable(settings.edges or ())
    elif settings.observable:
        axis = bh.axis.Regular(len(numbers), numbers[0] - 0.5, numbers[-1] + 0.5, underflow=False, overflow=False)
    else:
        axis = bh.axis.IntCategory(numbers, overflow=False)
    axis.label = axis.metadata = settings.by or settings.observable
    return axis


def to_uhi(histogram: bh.Histogram[Any]) -> dict[str, Any]:
    """Return the histogram in UHI form, with arrays as they are. The undefined variance of one entry becomes 0."""
    from boost_histogram import serialization

    with np.errstate(all="ignore"):
        form = serialization.to_uhi(histogram)
    variances: Array = form["storage"]["variances"]
    form["storage"]["variances"] = np.where(np.isfinite(variances), variances, 0.0)
    return form


def from_uhi(form: dict[str, Any]) -> bh.Histogram[Any]:
    """Return the histogram that `to_uhi` has given this form."""
    from boost_histogram import serialization

    with np.errstate(all="ignore"):
        histogram = serialization.from_uhi(form)
    view = np.asarray(histogram.view(flow=True))
    spread = view[(view.dtype.names or ())[-1]]
    spread[np.isnan(spread)] = 0.0  # boost-histogram has divided by the weight of a profile's empty bins
    return histogram
