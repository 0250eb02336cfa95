"""Every check of the sums: what a user should know before trusting the numbers.

A check is a function that yields warnings. To add one, write it and name it in one of the three lists at the end.
Warnings of one kind are told once, so the kind must hold all that tells two messages apart but their class and numbers.
"""

import itertools
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from effcorr.config.schema.settings import DERIVED
from effcorr.errors import listing
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.variant import DROP_REASONS, ScanPoint, VariantEstimates, species_counts
from effcorr.maps.noise import PARTS_PER_MILLION
from effcorr.selection.cutflow import Treatment
from effcorr.sums.duplicates import file_number
from effcorr.sums.state import State
from effcorr.warning import SKIPPED_FILE, AnalysisWarning, notes_as_warnings

Warnings = Iterator[AnalysisWarning]

#: the shares of a class's events that may lie in sparse bins, and that may be left out
_SPARSE_SHARE, _LEFT_OUT_SHARE = 0.25, 0.1
#: in statistical errors
_TOLERATED_BIAS = 0.5
#: as a share of 1/efficiency
_TOLERATED_MAP_BIAS = 0.005
_TREATMENTS = {
    **{drop: f"were dropped {why}" for drop, why in DROP_REASONS.items()},
    Treatment.CLAMPED: "lay outside a map and took its nearest cell",
    Treatment.CLIPPED: "had a value above 1, which was clipped",
    Treatment.KEPT_ABOVE_ONE: "had a value above 1, which was kept",
}


def result_warnings(state: State, points: list[ScanPoint]) -> list[AnalysisWarning]:
    """Return the warnings of all checks. A variation does not repeat what holds for the nominal analysis."""
    warnings = list(input_warnings(state))
    if missing := state.coverage.missing():
        warnings.append(AnalysisWarning("partial", f"this result is partial: {'; '.join(missing[:3])}."))
    for point in points:
        of_nominal = list(_run_checks(point.nominal))
        warnings += [replace(warning, scan=point.nominal.variant.scan) for warning in of_nominal]
        told = {warning.message for warning in of_nominal}
        for varied in point.varied:
            new = [warning for warning in _run_checks(varied) if warning.message not in told]
            warnings += [replace(w, scan=varied.variant.scan, variation=varied.variant.variation) for w in new]
        warnings += [warning for warning in _unfit_for_barlow(point) if warning not in warnings]
    return warnings


def _run_checks(estimates: VariantEstimates) -> Warnings:
    for check in _VARIANT_CHECKS:
        yield from check(estimates)
    for class_ in estimates.classes:
        has_nominal_values = estimates.variant.source is None and class_.used.any()
        for class_check in _CLASS_CHECKS + _VALUE_CHECKS if has_nominal_values else _CLASS_CHECKS:
            yield from class_check(estimates, class_)


def input_warnings(state: State) -> Warnings:
    """Warn of the config, of the values that were read, and of skipped and repeated files. This needs no estimates."""
    yield from notes_as_warnings([*state.description.notes, *sorted(state.findings.doubts)])
    for why in state.coverage.still_skipped().values():
        yield AnalysisWarning(SKIPPED_FILE, why)
    paths = {file_number(identity): file.path for identity, file in state.coverage.files.items()}
    pairs = sorted(sorted([paths[first], paths[second]]) for first, second in state.stretches.files_with_same_events())
    if pairs:
        named = listing((" and ".join(pair) for pair in pairs), 3)
        message = (
            f"the same events are in two files ({named}). They are counted twice, so the errors are too small. "
            "Does the list hold job outputs beside their hadd, or did two jobs run with one seed?"
        )
        yield AnalysisWarning("repeated events", message)


def track_warnings(estimates: VariantEstimates) -> Warnings:
    """Warn of species without tracks, of tracks that the policy dropped or changed, and of maps from few particles."""
    for name, counts in species_counts(estimates).items():
        if not counts.selected:
            yield AnalysisWarning(f"no tracks: {name}", f"no {name} track was selected.")
        for treatment, what in _TREATMENTS.items():
            if treated := counts.treated[treatment]:
                message = f"{treated:,} of {counts.selected:,} {name} tracks {what} (efficiency_policy)."
                yield AnalysisWarning(f"{treatment.name.lower()}: {name}", message, treated / max(counts.selected, 1))
        kept = counts.selected - sum(counts.treated[drop] for drop in DROP_REASONS)
        bias = counts.map_bias / PARTS_PER_MILLION / max(kept, 1)
        if bias > _TOLERATED_MAP_BIAS:
            message = (
                f"the map cells that {name} tracks use are thin: by their stored errors, 1/efficiency and so the "
                f"corrected yield are too high by about {bias:.1%}. Use wider cells, or more simulated particles."
            )
            yield AnalysisWarning(f"thin map: {name}", message, round(bias, 3))


def missing_covariances(estimates: VariantEstimates) -> Warnings:
    """Warn of errors that need the covariance between observables, which the delta method does not have."""
    if estimates.method.resampling:
        return
    remedy = "which only blocks of events give. Run with errors: jackknife."
    if estimates.settings.volume_reference:
        message = "errors beyond the first order are null: volume.reference needs the covariance of observables"
        yield AnalysisWarning("no covariance: volume.reference", f"{message}, {remedy}")
    for name, derived in estimates.quantities.derived.items():
        observables = dict.fromkeys(observable for observable, _ in derived.parts) if derived else {}
        if len(observables) > 1:
            message = f"the error of {DERIVED}.{name} is null: it needs the covariance of {' and '.join(observables)}"
            yield AnalysisWarning(f"no covariance: {DERIVED}.{name}", f"{message}, {remedy}")


def _no_small_events(estimates: VariantEstimates) -> Warnings:
    """Warn if pile-up is solved from a sample that seems to have lost its smallest events."""
    collisions = estimates.corrections.collisions
    if collisions and collisions.fraction and not collisions.is_given and (lowest := estimates.fine_bins.bins[0]):
        message = (
            f"the sample has no events below centrality.by = {lowest}, so pileup takes it that no collision is that "
            "small. If a trigger or a cut removed them, give pileup.single, or remove the cut."
        )
        yield AnalysisWarning(f"no events below {lowest}", message)


def _unfit_source_model(estimates: VariantEstimates) -> Warnings:
    """Warn if the histogram of `volume.sources` does not match the fine bins."""
    model = estimates.corrections.source_model
    volume, centrality = estimates.settings.volume, estimates.settings.centrality
    if not (model and volume and centrality):
        return
    bins = estimates.fine_bins.bins[estimates.corrections.used]
    if not volume.correct and not (model.cumulants(bins)[0] > 0).all():
        yield AnalysisWarning(
            "no sources", "volume.sources has no events in some fine bins, which its means leave out."
        )
    if volume.correct and centrality.bin_width_correction and model.has_wide_cells(bins):
        message = (
            "volume.sources has cells that are wider than the fine bins. Its sources fluctuate more than those of "
            "one bin, so too much is taken off. Use a finer map, or a larger centrality.bin_width."
        )
        yield AnalysisWarning("wide cells of sources", message)


def _uncorrectable_bins(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    events = estimates.fine_bins.events
    for correction, bins, why in estimates.corrections.exclusions:
        lost = bins & class_.filled
        if lost.any():
            left_out, inside = int(events[lost].sum()), int(events[class_.inside].sum())
            message = (
                f'the class "{class_.name}" leaves out {left_out:,} of its {inside:,} events, in fine bins '
                f"({lost.sum():,}) that cannot be corrected for {correction}: {why}."
            )
            yield AnalysisWarning(f"uncorrectable bins: {why}", message, left_out / inside, class_.name)


def _overflow(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    if overflowed := estimates.overflowed(class_):
        names = listing(overflowed)
        message = (
            f'in the class "{class_.name}" the sums of {names} overflowed, so its numbers are null or '
            "unreliable. Look for a tiny efficiency, which efficiency_policy.minimum finds, or a huge weight."
        )
        yield AnalysisWarning(f"overflow: {names}", message, centrality=class_.name)


def _events_in_thin_bins(estimates: VariantEstimates, class_: CentralityClass) -> int:
    """Return the events that `min_events` takes from a class. Bins that were given the weight 0 are not missed."""
    left_out = class_.inside & ~class_.filled & (class_.bin_weights > 0)
    return int(estimates.fine_bins.events[left_out].sum())


def _empty_class(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    if class_.filled.any():
        return
    kind, why = "empty class", ""
    if events := _events_in_thin_bins(estimates, class_):
        kind, why = "only thin bins", f": its {events:,} events are fewer in each bin than centrality.min_events"
    yield AnalysisWarning(kind, f'the class "{class_.name}" is empty{why}. Its values are null.', events, class_.name)


def _many_left_out(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    """Warn if a class loses so many events to `min_events` that it may no longer stand for its range."""
    left_out = _events_in_thin_bins(estimates, class_)
    inside = left_out + int(estimates.fine_bins.events[class_.filled].sum())
    if left_out > _LEFT_OUT_SHARE * inside:
        message = (
            f'the class "{class_.name}" leaves out {left_out:,} of its {inside:,} events, which lie in fine bins with '
            "fewer than centrality.min_events. A larger bin_width would keep them."
        )
        yield AnalysisWarning("thin bins", message, left_out / inside, class_.name)


def bias_warnings(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    """Warn of the largest gap between the sample estimator and the unbiased one, where there is an unbiased one."""
    if estimates.method.unbiased or estimates.fine_bins.weighted or estimates.settings.why_no_unbiased:
        return
    biases = []
    for observable in estimates.observables:
        unbiased = estimates.unbiased(observable, class_)
        for quantity, sample in estimates.of(observable, class_).items():
            gap = abs(sample.value - unbiased[quantity].value)
            if sample.error > 0 and gap > _TOLERATED_BIAS * sample.error:
                biases.append((gap / sample.error, quantity, observable))
    if biases:
        size, quantity, observable = max(biases)
        message = (
            f'in the class "{class_.name}" the sample estimator is biased: {quantity} of {observable} differs from the '
            f"unbiased estimate by {size:.1f} times its statistical error. Set estimator: unbiased."
        )
        severity = min(round(size, 1), sys.float_info.max)  # JSON has no infinity
        yield AnalysisWarning("biased estimator", message, severity, class_.name)


def events_needed(order: int) -> int:
    """Return the events in a bin below which errors from that bin alone are unreliable. See docs/errors.md."""
    if order <= 2:
        return 30
    return 100 if order <= 4 else 1000


def _sparse_bins(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    """Warn if many of a class's events lie in bins that are too thin for the kind of errors."""
    settings, sums = estimates.settings, class_.sums_of(estimates.fine_bins)
    if sums.weighted:
        remedy = "With weights the values are biased too, and only wider bins or more events help."
    elif settings.why_no_unbiased:
        remedy = f"As {settings.why_no_unbiased}, the values are biased too. Use wider bins or more events."
    elif settings.errors == "jackknife":
        return  # its errors hold, and bias_warnings judges the values
    else:
        remedy = "Set errors: jackknife."
    needed = events_needed(settings.highest_order)
    if settings.errors == "subsample":  # each subsample is a small sample of its own
        needed *= sums.blocks
    effective_events = sums.weight**2 / sums.squared_weight + 1e-6  # round-off must not put a bin below the limit
    share = float(np.average(effective_events < needed, weights=sums.weight))
    if share > _SPARSE_SHARE:
        what = "the estimator" if settings.errors == "jackknife" else f"the {settings.errors} method"
        message = (
            f'the class "{class_.name}" is too sparse for {what}: {share:.0%} of its events lie in bins with fewer '
            f"than {needed:,} events, so the errors of high orders are unreliable. {remedy}"
        )
        yield AnalysisWarning(f"sparse bins: {remedy}", message, round(share, 2), class_.name)


def _unfit_for_barlow(point: ScanPoint) -> Warnings:
    """Warn where Barlow's rule would take off the noise between two samples that have the same tracks, and so none."""
    nominal = point.nominal
    sources = [str(varied.variant.source) for varied in point.varied if _only_corrected_differently(nominal, varied)]
    for source in dict.fromkeys(sources):
        if nominal.settings.rule_of(source) == "barlow":
            message = (
                f'a variation of "{source}" keeps the same tracks, so Barlow\'s rule does not hold for it and can make '
                f"its error 0. Set systematic_rule: {{default: barlow, {source}: rms}}."
            )
            yield AnalysisWarning(f"same tracks: {source}", message)


def _only_corrected_differently(nominal: VariantEstimates, varied: VariantEstimates) -> bool:
    def counts(estimates: VariantEstimates) -> object:
        species = species_counts(estimates).values()
        tracks = [[counted.selected, *(counted.treated[drop] for drop in DROP_REASONS)] for counted in species]
        return tracks, {class_.name: estimates.events_in(class_) for class_ in estimates.classes}

    def values(estimates: VariantEstimates) -> list[float]:
        pairs = itertools.product(estimates.observables, estimates.classes)
        return [found.value for observable, class_ in pairs for found in estimates.of(observable, class_).values()]

    return counts(nominal) == counts(varied) and not np.array_equal(values(nominal), values(varied), equal_nan=True)


#: These run once for the nominal analysis and each variation, at each scan point.
_VARIANT_CHECKS = [track_warnings, missing_covariances, _no_small_events, _unfit_source_model]
#: These run for each of their classes.
_CLASS_CHECKS = [_uncorrectable_bins, _overflow, _empty_class]
#: These run for each class of the nominal analysis that has values.
_VALUE_CHECKS = [_many_left_out, bias_warnings, _sparse_bins]
