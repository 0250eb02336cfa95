"""Asks a species' response model about its selected tracks, and keeps those that the policy allows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from effcorr.config.schema.species_keys import Policy
from effcorr.detector.map_errors import summed_bias
from effcorr.detector.policy import DeferredFault, Screening
from effcorr.detector.products import product_values
from effcorr.detector.responses.interface import OuterSpecies, TrackParameters
from effcorr.detector.species import Species
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.selection.cutflow import Treatment
from effcorr.selection.events import UnclassifiedEvents
from effcorr.selection.tracks import Tracks


@dataclass(frozen=True, eq=False)
class DetectedTracks:
    """The tracks of one species that are kept, with the parameters of its response for each."""

    tracks: Tracks
    parameters: TrackParameters
    treated: Counter[Treatment]
    deferred_faults: list[DeferredFault]
    #: as in `SpeciesCounts`
    map_bias: int = 0


@once_per_chunk
def detect(
    scope: ChunkScope,
    species: Species,
    tracks: Tracks,
    ancestors: tuple[DetectedTracks, ...],
    policy: Policy,
    unclassified: UnclassifiedEvents | None,
) -> DetectedTracks:
    """`ancestors` are the results for the species that this one lies within."""
    screening = Screening(species.name, tracks, policy, unclassified)
    outer = {
        name: OuterSpecies(each.tracks, each.parameters.efficiency)
        for name, each in zip(species.ancestors, ancestors, strict=True)
    }
    parameters = species.response.parameters(species.efficiency, screening, outer)
    if species.purity:
        parameters = replace(parameters, purity=product_values(species.purity, screening))
    bias = 0
    if species.efficiency.toy is None:
        bias = summed_bias(species.efficiency.factors, tracks, screening.decided)
    dropped = screening.dropped
    if dropped is not None:
        kept = np.flatnonzero(~dropped)
        tracks, parameters = tracks.subset(kept), parameters.take(kept)
    return DetectedTracks(tracks, parameters, screening.treated, screening.deferred_faults, bias)
