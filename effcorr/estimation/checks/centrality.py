"""Checks of what pile-up and percentiles assume about the centrality variable."""

import contextlib

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.estimation.classes import bin_weight_of, percentile_ranges, weights_at
from effcorr.estimation.variant import DROP_REASONS, VariantEstimates
from effcorr.sums.running import Sums
from effcorr.warning import AnalysisWarning, Warnings

#: in standard deviations: of a correlation, and of each of two numbers of events that are compared
_SIGNIFICANT_CORRELATION, _SIGNIFICANT_COUNT = 4.5, 3
#: the relative change of a yield over one standard deviation of the centrality that counts as a trend
_TREND = 0.05
#: the factor by which a fit of the multiplicity may miss a tenth of the sample
_TOLERATED_MISFIT = 1.3
#: The lowest bins look like a trigger's turn-on if they hold less than this share of the events of the next ones.
_TURN_ON = 0.7
#: If this many events should have tracks and none has, that is no chance.
_EXPECTED_WITH_TRACKS = 30


def no_count(estimates: VariantEstimates) -> Warnings:
    """Warn if pile-up is taken out along a variable that is scaled or smeared."""
    if not estimates.corrections.collisions:
        return
    steps, events = np.diff(estimates.fine_bins.bins), estimates.fine_bins.events
    fewer_events = np.minimum(events[:-1], events[1:])  # of the two bins beside each step
    skips_often = np.count_nonzero((steps > 1) & (fewer_events >= 10)) >= 3
    skips_always = len(steps) > 1 and np.gcd.reduce(steps) > 1 and fewer_events.mean() >= 3
    if estimates.cutflow.fractional or skips_often or skips_always:
        fault = "is not always a whole number" if estimates.cutflow.fractional else "skips whole numbers"
        message = (
            f"centrality.by {fault}, so the fine bins of two collisions may not add up as pileup assumes. "
            "Use a raw count as centrality.by."
        )
        yield AnalysisWarning(f"no count: {fault}", message)


def reversed_centrality(estimates: VariantEstimates) -> Warnings:
    """Warn if pile-up or percentiles take high values for central, while the particles get fewer there."""
    centrality = estimates.settings.centrality
    if not centrality or not (centrality.percentiles or estimates.corrections.collisions):
        return
    trends = [_trend(sums) for sums in map(estimates.corrected_sums, estimates.observables)]
    if min(trends) >= 0 or max(trends) > 0:
        return
    finding = "the number of particles falls as centrality.by rises, so its high values seem to be peripheral"
    if estimates.corrections.collisions:
        message = f"{finding}. pileup needs a multiplicity, which adds up when collisions do. Use a raw count."
        yield AnalysisWarning("reversed centrality: pileup", message)
    if centrality.percentiles:
        message = (
            f"{finding}, but percentiles begin with them. If it is a percentile already, give centrality.classes "
            f"instead. Otherwise reverse it, as in by: -({centrality.by})."
        )
        yield AnalysisWarning("reversed centrality: percentiles", message)


@np.errstate(all="ignore")
def _trend(sums: Sums) -> int:
    """Return 1 or -1 if Ntot clearly rises or falls with the fine bin, and otherwise 0."""
    if len(sums.bins) < 2:
        return 0
    # Events count with their squared weights, since the sums hold the square of Ntot only with those.
    products = sums.columns.products(sums.bin_sums)
    weight, total, squares = products[:, 0, 0], products[:, 0, -1], products[:, -1, -1]
    deviations = sums.bins - weight @ sums.bins / weight.sum()
    mean = total.sum() / weight.sum()
    spread = np.sqrt(squares.sum() / weight.sum() - mean**2)
    change = deviations @ total / np.sqrt(weight.sum() * (weight @ deviations**2))  # over one standard deviation
    events = weight.sum() ** 2 / (weight**2 / sums.events).sum()
    significance = np.arctanh(min(abs(change) / spread, 1)) * np.sqrt(events - 3)  # by Fisher's transformation
    return int(np.sign(change)) if abs(change) > _TREND * mean and significance > _SIGNIFICANT_CORRELATION else 0


def unweighted_percentiles(estimates: VariantEstimates) -> Warnings:
    """Warn if `centrality.weight` would move the edges of percentiles, unless the config says whether it should."""
    centrality, sums = estimates.settings.centrality, estimates.fine_bins
    if not (centrality and centrality.percentiles) or centrality.weighted_percentiles is not None:
        return
    weighted = _weighted_bins(estimates).weight
    if percentile_ranges(sums.bins, weighted, centrality) != percentile_ranges(sums.bins, sums.weight, centrality):
        message = (
            "the percentiles count the recorded events, without centrality.weight, which would move their edges. Set "
            "centrality.weighted_percentiles to true to count it, or to false to keep these classes."
        )
        yield AnalysisWarning("unweighted percentiles", message)


def no_small_events(estimates: VariantEstimates) -> Warnings:
    """Warn if pile-up is solved from a sample that seems to have lost all or many of its smallest events."""
    collisions = estimates.corrections.collisions
    if not collisions or not collisions.fraction or collisions.is_given:
        return
    bins = estimates.fine_bins.bins
    # These are the events that a trigger would record if it were as efficient as in the lowest bin.
    events = estimates.fine_bins.events * collisions.bin_weights / collisions.bin_weights[0]
    lowest = bins[0]
    # Among the lowest events of a wide distribution, fewer than 30 can miss the first fifth of their range by chance.
    is_chance = bins[-1] >= 10 * lowest and events[bins < 5 * lowest].sum() < 30
    if lowest and not is_chance:
        message = (
            f"the sample has no events below centrality.by = {lowest}, so pileup takes it that no collision is that "
            "small. If a trigger or a cut removed them, give pileup.single, or remove the cut."
        )
        yield AnalysisWarning(f"no events below {lowest}", message)
        return
    sums = _weighted_bins(estimates)
    for width in 2 ** np.arange(1, 8):
        least, most = _weight_limits(sums, width * np.arange(5))
        if most[0] < _TURN_ON * least.max():
            message = (
                f"the events get rarer towards centrality.by = 0, below {width}, as at a trigger's turn-on. With "
                "pileup.fraction alone, that is taken for the distribution of the collisions. If small events were "
                "lost, give pileup.single, or make up for them with centrality.weight. If the multiplicity truly "
                "peaks above 0, nothing is wrong."
            )
            yield AnalysisWarning("trigger turn-on", message)
            return


@np.errstate(all="ignore")
def unfit_single(estimates: VariantEstimates) -> Warnings:
    """Warn if no trigger that loses small events can turn `pileup.single` and its pairs into the sample."""
    collisions = estimates.corrections.collisions
    if not collisions or not collisions.is_given:
        return
    expected = collisions.expected_shares(min(estimates.fine_bins.bins[-1] + 1, collisions.known_range))
    sums = _weighted_bins(estimates)
    sums = sums.take(sums.bins < len(expected))
    remedy = "Fit the map to this sample's centrality.by, over all collisions, and check pileup.fraction."
    unexpected = sums.events[expected[sums.bins] == 0].sum()
    if unexpected > max(2, 0.01 * sums.events.sum()):
        message = f"{unexpected:,.0f} events have a centrality.by at which pileup.single allows none. {remedy}"
        yield AnalysisWarning("unfit single: no collisions", message)
        return
    tenth = (10 * (sums.weight.cumsum() - sums.weight / 2) / sums.weight.sum()).astype(int)  # of each bin
    starts = sums.bins[np.diff(tenth, prepend=-1) != 0]
    least, most = _weight_limits(sums, np.append(starts, len(expected))) / np.add.reduceat(expected, starts)
    # These limits are proportional to the trigger's efficiency, which may rise, but has to level off.
    falls = np.maximum.accumulate(least) > _TOLERATED_MISFIT * most
    is_high = sums.weight.cumsum()[np.searchsorted(sums.bins, starts)] > 0.7 * sums.weight.sum()
    rises = is_high & (least[-1] > _TOLERATED_MISFIT * most)
    if falls.any() or rises.any():
        fault, start = ("few", starts[falls.argmax()]) if falls.any() else ("many", starts[-1])
        message = (
            f"pileup.single disagrees with the sample, which has too {fault} events at centrality.by = {start} and "
            f"just above. A trigger's loss of small events does not explain that. {remedy}"
        )
        yield AnalysisWarning("unfit single: shape", message)


def unlocated_drops(estimates: VariantEstimates) -> Warnings:
    """Warn if pile-up is taken out of states that dropped tracks, and do not say in which fine bins."""
    collisions = estimates.corrections.collisions
    for name, counts in estimates.cutflow.species.items():
        dropped = sum(counts.treated[reason] for reason in DROP_REASONS)
        if collisions and collisions.fraction and dropped > counts.dropped_by_bin.total():
            message = (
                f"pileup is wrong if {name} tracks were dropped at some multiplicities only, as below the classes. "
                "States of an earlier release cannot show that. Run their jobs again."
            )
            yield AnalysisWarning(f"unlocated drops: {name}", message)


def no_tracks_in_small_events(estimates: VariantEstimates) -> Warnings:
    """Warn if pile-up is taken out of an observable whose tracks begin abruptly at some multiplicity."""
    collisions = estimates.corrections.collisions
    if not collisions or not collisions.fraction:
        return
    for name in estimates.observables:
        sums = estimates.corrected_sums(name)
        products = sums.columns.products(sums.bin_sums)
        total, squares = products[:, 0, -1], products[:, -1, -1]  # of Ntot
        if not squares.any():
            continue
        first = sums.bins[squares > 0][0]
        # Within a quarter of the multiplicity on either side, the yields should be alike.
        below = (0.75 * first <= sums.bins) & (sums.bins < first)
        above = (first <= sums.bins) & (sums.bins <= 1.25 * first)
        if not below.any():
            continue
        share_with_tracks = total[above].sum() ** 2 / squares[above].sum() / sums.squared_weight[above].sum()
        fewer_events = min(sums.events[below].sum(), sums.events[above].sum())
        if share_with_tracks * fewer_events > _EXPECTED_WITH_TRACKS:
            message = (
                f"{name} has no tracks below centrality.by = {first}, and many from there on. pileup needs the same "
                "tracks at every multiplicity, also below the classes. Remove the cut on tracks that depends on the "
                "centrality, or use files that keep the tracks of small events."
            )
            yield AnalysisWarning(f"no tracks in small events: {name}", message)


def _weighted_bins(estimates: VariantEstimates) -> Sums:
    """Return the sums of all fine bins with `centrality.weight`, or without it if it is undefined in some."""
    sums, centrality = estimates.fine_bins, estimates.settings.centrality
    if centrality and (bin_weight := bin_weight_of(estimates.variant.config)):
        with contextlib.suppress(ConfigError):  # it need not be defined outside the classes
            return sums.scaled(weights_at(bin_weight, centrality.edge(sums.bins)))
    return sums


def _weight_limits(sums: Sums, edges: Array) -> Array:
    """Return the lower and the upper Poisson limit [2, range] of the events' weight between these fine bins."""
    ends = np.searchsorted(sums.bins, edges)
    weight, squares = (np.diff(np.append(0, values.cumsum())[ends]) for values in (sums.weight, sums.squared_weight))
    typical = sums.squared_weight.sum() / sums.weight.sum()
    per_event = np.divide(squares, weight, out=np.full(len(weight), typical), where=weight > 0)
    root = np.sqrt(np.maximum(weight, 0))
    margin = _SIGNIFICANT_COUNT / 2 * np.sqrt(per_event)  # the root of a count has the error 1/2
    return np.array([np.maximum(root - margin, 0), root + margin]) ** 2
