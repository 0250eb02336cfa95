"""Checks of the sample: its files, the tracks that were dropped, and the events that a class leaves out."""

from effcorr.errors import listing
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.variant import DROP_REASONS, VariantEstimates, species_counts
from effcorr.maps.noise import PARTS_PER_MILLION
from effcorr.selection import Treatment
from effcorr.sums.duplicates import file_number
from effcorr.sums.state import State
from effcorr.warning import SKIPPED_FILE, AnalysisWarning, Warnings, notes_as_warnings

#: the share of a class's events that may be left out
_LEFT_OUT_SHARE = 0.1
#: as a share of 1/efficiency
_TOLERATED_MAP_BIAS = 0.005
_TREATMENTS = {
    **{drop: f"were dropped {why}" for drop, why in DROP_REASONS.items()},
    Treatment.CLAMPED: "lay outside a map and took its nearest cell",
    Treatment.CLIPPED: "had a value above 1, which was clipped",
    Treatment.KEPT_ABOVE_ONE: "had a value above 1, which was kept",
}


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


def uncorrectable_bins(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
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


def overflow(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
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


def empty_class(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    if class_.filled.any():
        return
    kind, why = "empty class", ""
    if events := _events_in_thin_bins(estimates, class_):
        kind, why = "only thin bins", f": its {events:,} events are fewer in each bin than centrality.min_events"
    yield AnalysisWarning(kind, f'the class "{class_.name}" is empty{why}. Its values are null.', events, class_.name)


def many_left_out(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    """Warn if a class loses so many events to `min_events` that it may no longer stand for its range."""
    left_out = _events_in_thin_bins(estimates, class_)
    inside = left_out + int(estimates.fine_bins.events[class_.filled].sum())
    if left_out > _LEFT_OUT_SHARE * inside:
        message = (
            f'the class "{class_.name}" leaves out {left_out:,} of its {inside:,} events, which lie in fine bins with '
            "fewer than centrality.min_events. A larger bin_width would keep them."
        )
        yield AnalysisWarning("thin bins", message, left_out / inside, class_.name)
