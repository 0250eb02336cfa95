"""What the cut flow does not count while reading: the events that classes keep, and the tracks that a policy leaves."""

import numpy as np

from effcorr.estimation.variant import VariantEstimates
from effcorr.selection.cutflow import SpeciesCounts, Treatment

#: in the order of the cut flow
DROPS = (Treatment.DROPPED_OUTSIDE, Treatment.DROPPED_TOO_LOW, Treatment.DROPPED_WITH_OUTER)


def events_inside_classes(estimates: VariantEstimates) -> int:
    """The events within the edges of some class, whether or not their bins have enough of them."""
    inside = np.logical_or.reduce([each.inside for each in estimates.classes])
    return int(estimates.reference.events[inside].sum())


def events_after_corrections(estimates: VariantEstimates) -> tuple[int, dict[str, int]]:
    """The events in the bins that have enough of them, and those left by each correction, by what it corrects for."""
    events = estimates.reference.events
    left = np.logical_or.reduce([each.filled for each in estimates.classes])
    filled, after = int(events[left].sum()), {}
    for exclusion in estimates.corrections.exclusions:
        left = left & ~exclusion.bins
        after[exclusion.correction] = int(events[left].sum())
    return filled, after


def species_counts(estimates: VariantEstimates) -> dict[str, SpeciesCounts]:
    """The counts of the species that some observable needs, in the config's order."""
    settings = estimates.settings
    with_weight = {name for observable in settings.observables.values() for name in observable.weights}
    needed = {}
    for name in settings.species:
        counts = estimates.cutflow.species.get(name, SpeciesCounts())
        if name in with_weight or counts.selected:
            needed[name] = counts
    return needed


def tracks_after_drops(counts: SpeciesCounts) -> dict[Treatment, int]:
    """The tracks left after each kind of drop that took some."""
    left = counts.selected
    after = {}
    for drop in DROPS:
        if counts.treated[drop]:
            left -= counts.treated[drop]
            after[drop] = left
    return after
