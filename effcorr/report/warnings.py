"""Puts into words what a user should know before trusting the numbers.

A sentence with numbers that change from class to class, or between variants, needs a pattern in `warning_groups.py`.
"""

from collections.abc import Iterator

from effcorr.errors import listing
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.diagnostics import (
    occupancy_of,
    sources_unfit_for_barlow,
    sparseness_of,
    thin_map_bias,
    worst_bias,
)
from effcorr.estimation.study import ScanPoint
from effcorr.estimation.survivors import species_counts
from effcorr.estimation.variant import VariantEstimates
from effcorr.report.cutflow_steps import DROP_REASONS
from effcorr.report.warning_groups import SKIPPED_FILE
from effcorr.selection.cutflow import Treatment
from effcorr.sums.duplicates import file_number
from effcorr.sums.state import State

_TREATMENTS = {
    **{drop: f"were dropped {why}" for drop, why in DROP_REASONS.items()},
    Treatment.CLAMPED: "lay outside a map and took its nearest cell",
    Treatment.CLIPPED: "had a value above 1, which was clipped",
    Treatment.KEPT_ABOVE_ONE: "had a value above 1, which was kept",
}


def input_warnings(state: State) -> list[str]:
    """About the config and the files. These need no estimates."""
    skipped = [f"{SKIPPED_FILE}{why}" for why in state.coverage.still_skipped().values()]
    return [*state.description.notes, *sorted(state.findings.doubts), *skipped, *_duplicate_warnings(state)]


def variant_warnings(point: ScanPoint) -> Iterator[str]:
    """About each variant, under its label. A variation does not repeat what holds for the nominal analysis."""
    of_nominal = [*track_warnings(point.nominal), *_class_warnings(point.nominal)]
    for text in of_nominal:
        yield _labelled(point.nominal, text)
    for varied in point.varied:
        for text in (*track_warnings(varied), *_class_warnings(varied)):
            if text not in of_nominal:
                yield _labelled(varied, text)


def track_warnings(estimates: VariantEstimates) -> Iterator[str]:
    """About species without tracks, and tracks that the policy dropped or changed."""
    for name, counts in species_counts(estimates).items():
        if not counts.selected:
            yield f"no {name} track was selected."
        for treatment, what in _TREATMENTS.items():
            treated = counts.treated[treatment]
            if treated:
                yield f"{treated:,} of {counts.selected:,} {name} tracks {what} (efficiency_policy)."
        bias = thin_map_bias(counts)
        if bias:
            yield (
                f"the map cells that {name} tracks use are thin: by their stored errors, 1/efficiency and so the "
                f"corrected yield are too high by about {bias:.1%}. Use wider cells, or more simulated particles."
            )


def bias_warnings(estimates: VariantEstimates, each: CentralityClass) -> Iterator[str]:
    """About the sample estimator, in a class with events."""
    bias = worst_bias(estimates, each)
    if bias:
        yield (
            f'in the class "{each.name}" the sample estimator is biased: {bias.quantity} of {bias.observable} differs '
            f"from the unbiased estimate by {bias.size:.1f} times its statistical error. Set estimator: unbiased."
        )


def barlow_warnings(point: ScanPoint) -> Iterator[str]:
    """About sources whose rule does not fit their variations."""
    for source in sources_unfit_for_barlow(point):
        yield (
            f'a variation of "{source}" keeps the same tracks, so Barlow\'s rule does not hold for it and can make '
            f"its error 0. Set systematic_rule: {{default: barlow, {source}: rms}}."
        )


def _labelled(estimates: VariantEstimates, text: str) -> str:
    label = estimates.variant.label
    return f"{label}: {text}" if label else text


def _duplicate_warnings(state: State) -> Iterator[str]:
    paths = {file_number(identity): file.path for identity, file in state.coverage.files.items()}
    pairs = sorted(sorted([paths[first], paths[second]]) for first, second in state.stretches.files_with_same_events())
    if pairs:
        named = listing((" and ".join(pair) for pair in pairs), 3)
        yield (
            f"the same events are in two files ({named}). They are counted twice, so the errors are too small. "
            "Does the list hold job outputs beside their hadd, or did two jobs run with one seed?"
        )


def _class_warnings(estimates: VariantEstimates) -> Iterator[str]:
    is_nominal = estimates.variant.source is None
    yield from estimates.warnings
    for each in estimates.classes:
        yield from _exclusion_warnings(estimates, each)
        overflowed = estimates.overflowed(each)
        if overflowed:
            yield (
                f'in the class "{each.name}" the sums of {listing(overflowed)} overflowed, so its numbers are null or '
                "unreliable. Look for a tiny efficiency, which efficiency_policy.minimum finds, or a huge weight."
            )
        events = occupancy_of(estimates, each)
        if not events.used:
            why = ""
            if events.inside:
                why = f": its {events.inside:,} events are fewer in each bin than centrality.min_events"
            yield f'the class "{each.name}" is empty{why}. Its values are null.'
        elif is_nominal and each.used.any():
            if events.leaves_out_many:
                yield (
                    f'the class "{each.name}" leaves out {events.left_out:,} of its {events.inside:,} events, which '
                    "lie in fine bins with fewer than centrality.min_events. A larger bin_width would keep them."
                )
            yield from bias_warnings(estimates, each)
            yield from _sparseness_warnings(estimates, each)


def _exclusion_warnings(estimates: VariantEstimates, each: CentralityClass) -> Iterator[str]:
    events = estimates.reference.events
    for correction, bins, why in estimates.corrections.exclusions:
        lost = bins & each.filled
        if lost.any():
            yield (
                f'the class "{each.name}" leaves out {events[lost].sum():,.0f} of its {events[each.inside].sum():,.0f} '
                f"events, in fine bins ({lost.sum():,}) that cannot be corrected for {correction}: {why}."
            )


def _sparseness_warnings(estimates: VariantEstimates, each: CentralityClass) -> Iterator[str]:
    sparseness = sparseness_of(estimates, each)
    if sparseness is None:
        return
    errors = estimates.settings.errors
    what = "the estimator" if errors == "jackknife" else f"the {errors} method"
    remedy = "Set errors: jackknife."
    if estimates.reference.weighted:
        remedy = "With weights the values are biased too, and only wider bins or more events help."
    elif estimates.settings.why_no_unbiased:
        remedy = f"As {estimates.settings.why_no_unbiased}, the values are biased too. Use wider bins or more events."
    yield (
        f'the class "{each.name}" is too sparse for {what}: {sparseness.share:.0%} of its events lie in bins with '
        f"fewer than {sparseness.needed:,} events, so the errors of high orders are unreliable. {remedy}"
    )
