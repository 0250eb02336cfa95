"""Names the steps of a cut flow, each with the events or tracks left after it."""

from typing import Any

import numpy as np

from effcorr.errors import DataError
from effcorr.estimation.variant import DROP_REASONS, VariantEstimates, species_counts
from effcorr.selection import TrackCounts
from effcorr.sums.state import State


def cutflow_entry(estimates: VariantEstimates) -> dict[str, Any]:
    """Return one variant's entry under `cutflow` in the JSON result."""
    return {
        "scan": estimates.variant.scan,
        "variation": estimates.variant.variation,
        "events": [{"step": step, "count": count} for step, count in _event_steps(estimates)],
        "tracks": [{"step": step, "count": count} for step, count in _track_steps(estimates)],
    }


def require_events(state: State, estimates: list[VariantEstimates]) -> None:
    """Raise a DataError that shows where the events were lost, if the nominal analysis has none left."""
    if any(nominal.corrections.used.any() for nominal in estimates if nominal.variant.source is None):
        return
    steps = "; ".join(f"{step}: {count:,}" for step, count in _event_steps(estimates[0]))
    message = f"no event was selected. Events left after each step: {steps}."
    reasons = list(state.coverage.skipped.values())
    if reasons:
        message += f" Skipped: {reasons[0]}"
    raise DataError(message)


def _event_steps(estimates: VariantEstimates) -> list[tuple[str, int]]:
    """Return the name of each step of the event selection, with the number of events left after it."""
    counts, centrality = estimates.cutflow.events, estimates.settings.centrality
    steps = [("read", counts.read)]
    steps += [(cut.label, counts.after_cut[index]) for index, cut in enumerate(estimates.settings.select.events)]
    if estimates.fine_bins.weighted:
        steps.append(("weight is not zero", counts.with_weight))
    events = estimates.fine_bins.events
    inside = np.logical_or.reduce([class_.inside for class_ in estimates.classes])
    left = np.logical_or.reduce([class_.filled for class_ in estimates.classes])
    if centrality:
        unit = "fine bin" if centrality.bin_width_correction else "class"
        if not centrality.each_bin:  # there, the next step decides which bins are classes
            steps.append(("in a centrality class", int(events[inside].sum())))
        step = f"in a {unit} with {centrality.min_events} or more events"
        if centrality.weight is not None:
            step += " and a weight above 0"
        steps.append((step, int(events[left].sum())))
    corrected = {}  # a correction can have several exclusions, which make one step
    for correction, bins, _ in estimates.corrections.exclusions:
        left = left & ~bins
        corrected[f"in a fine bin that can be corrected for {correction}"] = int(events[left].sum())
    return [*steps, *corrected.items()]


def _track_steps(estimates: VariantEstimates) -> list[tuple[str, int]]:
    """Return the name of each step of the track selection, with the number of tracks left after it."""
    settings, tracks = estimates.settings, estimates.cutflow.tracks
    species = species_counts(estimates)
    cuts = {index: cut.label for index, cut in enumerate(settings.select.tracks)}
    steps = []
    for name, counts in sorted(estimates.cutflow.collections.items()):
        collection_cuts = {index: label for index, label in cuts.items() if index in counts.after_cut}
        for step, left in _collection_steps(counts, collection_cuts, bool(counts.unassigned)):
            steps.append((f"{name}: {step}", left))
    if not steps and any(settings.species[name].count is None for name in species):
        steps += _collection_steps(tracks, cuts, bool(settings.input.events or tracks.unassigned))
    for name, of_species in species.items():
        left = of_species.selected
        steps.append((name, left))
        for drop, why in DROP_REASONS.items():
            if of_species.treated[drop]:
                left -= of_species.treated[drop]
                steps.append((f"{name}, after dropping those {why}", left))
    return steps


def _collection_steps(counts: TrackCounts, cuts: dict[int, str], may_be_unassigned: bool) -> list[tuple[str, int]]:
    """Return the steps of one collection of tracks, up to its last cut. `cuts` has the label of each by its index."""
    steps = [("read", counts.read + counts.unassigned)]
    if may_be_unassigned:
        steps.append(("assigned to an event", counts.read))
    steps.append(("in events that pass the event cuts", counts.in_events))
    return steps + [(label, counts.after_cut[index]) for index, label in cuts.items()]
