"""How many events and tracks are left after each step."""

from typing import Any

import numpy as np

from effcorr.report.estimates import VariantEstimates

#: the policy's reasons for dropping a track, by their name in the tally
DROPS = {
    "outside": "outside a map",
    "too_low": "with too low an efficiency",
    "with_outer": "along with the species they lie within",
}


def species_of(estimates: VariantEstimates) -> list[str]:
    """Those that some observable needs."""
    species = estimates.settings.species
    names = {name for observable in estimates.settings.observables.values() for name in observable.weights}
    return [name for name in species if name in names or estimates.tally[f"species/{name}/selected"]]


def cutflow_of(estimates: VariantEstimates) -> dict[str, Any]:
    settings, tally, reference = estimates.settings, estimates.tally, estimates.reference
    events = [("read", tally["events/read"])]
    events += [(cut, tally[f"events/cut/{place}"]) for place, cut in enumerate(settings.select.events)]
    if reference.weighted:
        events.append(("weight is not zero", tally["events/weight"]))
    if centrality := settings.centrality:
        inside = np.logical_or.reduce([each.inside for each in estimates.classes])
        unit = "fine bin" if centrality.bin_width_correction else "class"
        events.append(("in a centrality class", int(reference.events[inside].sum())))
        events.append((f"in a {unit} with {centrality.min_events} or more events", estimates.events_used))

    names = species_of(estimates)
    tracks = []
    if any(settings.species[name].count is None for name in names):
        tracks.append(("read", tally["tracks/read"] + tally["tracks/unassigned"]))
        if settings.input.events:
            tracks.append(("assigned to an event", tally["tracks/read"]))
        tracks.append(("in events that pass the event cuts", tally["tracks/in_events"]))
        tracks += [(cut, tally[f"tracks/cut/{place}"]) for place, cut in enumerate(settings.select.tracks)]
    for name in names:
        tracks.append((name, left := tally[f"species/{name}/selected"]))
        for key, why in DROPS.items():
            if dropped := tally[f"species/{name}/{key}"]:
                tracks.append((f"{name}, after dropping those {why}", left := left - dropped))
    return {
        "scan": estimates.variant.scan,
        "variation": estimates.variant.variation,
        "events": [{"step": step, "count": count} for step, count in events],
        "tracks": [{"step": step, "count": count} for step, count in tracks],
    }
