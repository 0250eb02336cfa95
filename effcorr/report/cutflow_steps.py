"""Names the steps of a cut flow, each with the events or tracks left after it."""

from typing import Any

from effcorr.errors import DataError
from effcorr.estimation.variant import (
    DROP_REASONS,
    VariantEstimates,
    events_after_corrections,
    events_inside_classes,
    species_counts,
    tracks_after_drops,
    uses_events,
)
from effcorr.selection.cutflow import TrackCounts
from effcorr.sums.state import State


def cutflow_entry(estimates: VariantEstimates) -> dict[str, Any]:
    """One variant's entry under `cutflow` in the JSON."""
    return {
        "scan": estimates.variant.scan,
        "variation": estimates.variant.variation,
        "events": [{"step": step, "count": count} for step, count in _event_steps(estimates)],
        "tracks": [{"step": step, "count": count} for step, count in _track_steps(estimates)],
    }


def require_events(state: State, estimates: list[VariantEstimates]) -> None:
    """Raise a DataError that shows where the events were lost, if none is left."""
    if uses_events(estimates):
        return
    steps = "; ".join(f"{step}: {count:,}" for step, count in _event_steps(estimates[0]))
    message = f"no event was selected. Events left after each step: {steps}."
    reasons = list(state.coverage.skipped.values())
    if reasons:
        message += f" Skipped: {reasons[0]}"
    raise DataError(message)


def _event_steps(estimates: VariantEstimates) -> list[tuple[str, int]]:
    counts, centrality = estimates.cutflow.events, estimates.settings.centrality
    steps = [("read", counts.read)]
    steps += [(cut.label, counts.after_cut[place]) for place, cut in enumerate(estimates.settings.select.events)]
    if estimates.fine_bins.weighted:
        steps.append(("weight is not zero", counts.with_weight))
    filled, corrected = events_after_corrections(estimates)
    if centrality:
        unit = "fine bin" if centrality.bin_width_correction else "class"
        steps.append(("in a centrality class", events_inside_classes(estimates)))
        step = f"in a {unit} with {centrality.min_events} or more events"
        if centrality.weight is not None:
            step += " and a weight above 0"
        steps.append((step, filled))
    return steps + [(f"in a fine bin that can be corrected for {what}", left) for what, left in corrected.items()]


def _track_steps(estimates: VariantEstimates) -> list[tuple[str, int]]:
    settings, tracks = estimates.settings, estimates.cutflow.tracks
    species = species_counts(estimates)
    cuts = {place: cut.label for place, cut in enumerate(settings.select.tracks)}
    steps = []
    for name, rows in sorted(estimates.cutflow.collections.items()):
        own = {place: label for place, label in cuts.items() if place in rows.after_cut}
        steps += [(f"{name}: {step}", count) for step, count in _row_steps(rows, own, bool(rows.unassigned))]
    if not steps and any(settings.species[name].count is None for name in species):
        steps += _row_steps(tracks, cuts, bool(settings.input.events))
    for name, counts in species.items():
        steps.append((name, counts.selected))
        for drop, left in tracks_after_drops(counts).items():
            steps.append((f"{name}, after dropping those {DROP_REASONS[drop]}", left))
    return steps


def _row_steps(rows: TrackCounts, cuts: dict[int, str], may_be_unassigned: bool) -> list[tuple[str, int]]:
    steps = [("read", rows.read + rows.unassigned)]
    if may_be_unassigned:
        steps.append(("assigned to an event", rows.read))
    steps.append(("in events that pass the event cuts", rows.in_events))
    return steps + [(label, rows.after_cut[place]) for place, label in cuts.items()]
