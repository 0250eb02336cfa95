"""Checks of the statistical and systematic errors, and of the bias that sparse bins give."""

import itertools
import sys

import numpy as np

from effcorr.config.schema.settings import DERIVED
from effcorr.errors import listing
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.variant import DROP_REASONS, ScanPoint, VariantEstimates, species_counts
from effcorr.warning import AnalysisWarning, Warnings

#: the share of a class's events that may lie in sparse bins
_SPARSE_SHARE = 0.25
#: in statistical errors
_TOLERATED_BIAS = 0.5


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


def null_errors(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    """Warn of the rows without a statistical error, unless another check tells why they have none."""
    if not class_.used.any() or estimates.overflowed(class_):
        return
    without_value, without_error = [], []
    for observable in estimates.reported:
        for quantity, found in estimates.of(observable, class_).items():
            if not np.isfinite(found.value):
                without_value.append(f"{quantity} of {observable}")
            elif not np.isfinite(found.error):
                without_error.append(f"{quantity} of {observable}")
    if without_value and all(counts.selected for counts in species_counts(estimates).values()):
        message = (
            f'in the class "{class_.name}" these values and their errors are null: {listing(without_value, 6)}. A '
            "denominator is 0, a formula is undefined, or there are too few events. Use more events or wider bins."
        )
        yield AnalysisWarning("null values", message, len(without_value), class_.name)
    if without_error and not any(missing_covariances(estimates)):
        message = (
            f'in the class "{class_.name}" these errors are null: {listing(without_error, 6)}. The value is undefined '
            "in some resampled replicas, or has no derivative. Use more events, wider bins or another kind of errors."
        )
        yield AnalysisWarning("null errors", message, len(without_error), class_.name)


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


def events_needed(order: int, jackknife: bool = False) -> int:
    """Return the events in a bin below which its errors are unreliable. docs/validation.md has the measurements."""
    if jackknife and order <= 6:
        return 0 if order <= 4 else 250
    if order <= 2:
        return 30
    return 100 if order <= 4 else 1000


def sparse_bins(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    """Warn if many of a class's events lie in bins that are too thin for the kind of errors."""
    settings, sums = estimates.settings, class_.sums_of(estimates.fine_bins)
    order, jackknife = settings.highest_order, settings.errors == "jackknife"
    needed, what = events_needed(order), "the estimator" if jackknife else f"the {settings.errors} method"
    if sums.weighted:
        remedy = "With weights the values are biased too, and only wider bins or more events help."
    elif settings.why_no_unbiased:
        remedy = f"As {settings.why_no_unbiased}, the values are biased too. Use wider bins or more events."
    elif jackknife:  # bias_warnings judges the values
        needed, what = events_needed(order, jackknife=True), "the jackknife"
        remedy = f"No method holds there at order {order}. Use wider bins, more events or a lower order."
    else:
        remedy = "Set errors: jackknife."
    if settings.errors == "subsample":  # each subsample is a small sample of its own
        needed *= sums.blocks
    effective_events = sums.weight**2 / sums.squared_weight + 1e-6  # round-off must not put a bin below the limit
    share = float(np.average(effective_events < needed, weights=sums.weight))
    if share > _SPARSE_SHARE:
        message = (
            f'the class "{class_.name}" is too sparse for {what}: {share:.0%} of its events lie in bins with fewer '
            f"than {needed:,} events, so the errors of high orders are unreliable. {remedy}"
        )
        yield AnalysisWarning(f"sparse bins: {remedy}", message, round(share, 2), class_.name)


def unfit_for_barlow(point: ScanPoint) -> Warnings:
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
