"""Every check of the sums: what a user should know before trusting the numbers. docs/checks.md lists them.

A check is a function that yields warnings. To add one, write it and name it in one of the three lists at the end.
It may use only what a state holds, so that it also runs after `merge`. Warnings of one kind are told once, so the kind
must hold all that tells two messages apart but their class and numbers.
"""

from dataclasses import replace

from effcorr.estimation.checks import assumptions, centrality, errors, sample
from effcorr.estimation.variant import ScanPoint, VariantEstimates
from effcorr.sums.state import State
from effcorr.warning import AnalysisWarning, Warnings


def result_warnings(state: State, points: list[ScanPoint]) -> list[AnalysisWarning]:
    """Return the warnings of all checks. A variation does not repeat what holds for the nominal analysis."""
    warnings = list(sample.input_warnings(state))
    if missing := state.coverage.missing():
        warnings.append(AnalysisWarning("partial", f"this result is partial: {'; '.join(missing[:3])}."))
    for point in points:
        of_nominal = list(_run_checks(point.nominal))
        warnings += [replace(warning, scan=point.nominal.variant.scan) for warning in of_nominal]
        told = {warning.message for warning in of_nominal}
        for varied in point.varied:
            new = [warning for warning in _run_checks(varied) if warning.message not in told]
            warnings += [replace(w, scan=varied.variant.scan, variation=varied.variant.variation) for w in new]
        warnings += [warning for warning in errors.unfit_for_barlow(point) if warning not in warnings]
    return warnings


def _run_checks(estimates: VariantEstimates) -> Warnings:
    for check in _VARIANT_CHECKS:
        yield from check(estimates)
    for class_ in estimates.classes:
        has_nominal_values = estimates.variant.source is None and class_.used.any()
        for class_check in _CLASS_CHECKS + _VALUE_CHECKS if has_nominal_values else _CLASS_CHECKS:
            yield from class_check(estimates, class_)


#: These run once for the nominal analysis and each variation, at each scan point.
_VARIANT_CHECKS = [
    sample.track_warnings,
    errors.missing_covariances,
    centrality.no_count,
    centrality.reversed_centrality,
    centrality.unweighted_percentiles,
    centrality.no_small_events,
    centrality.unfit_single,
    centrality.unlocated_drops,
    centrality.no_tracks_in_small_events,
    assumptions.unfit_source_model,
    assumptions.autocorrelation,
    assumptions.multiplicity_far_from_at,
]
#: These run for each of their classes.
_CLASS_CHECKS = [
    sample.uncorrectable_bins,
    sample.overflow,
    sample.empty_class,
    errors.null_errors,
    assumptions.narrow_reference,
]
#: These run for each class of the nominal analysis that has values.
_VALUE_CHECKS = [sample.many_left_out, errors.bias_warnings, errors.sparse_bins]
