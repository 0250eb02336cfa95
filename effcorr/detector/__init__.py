"""A species, and `detect`, which finds for each of its selected tracks what the correction needs."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from effcorr.config.schema.species_keys import Policy
from effcorr.detector.policy import DeferredFault, Screening
from effcorr.detector.products import Product, product_values, summed_bias
from effcorr.detector.responses import OuterSpecies, Response, TrackParameters
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.tree import Expression, Part
from effcorr.selection import Treatment
from effcorr.selection.events import UnclassifiedEvents
from effcorr.selection.tracks import Tracks


@dataclass(frozen=True, eq=False)
class Species(Part):
    """A kind of particle: which tracks are taken for it, and how the detector sees it."""

    name: str
    select: tuple[Expression, ...]
    #: replaces `select` if the tree holds only the number of its tracks
    count: Expression | None
    efficiency: Product
    purity: Product | None
    sweight: Product | None
    #: for each other species, the probability that a true particle of it is selected as this one
    contamination: dict[str, Product]
    response: Response[Any]
    #: the species that this one lies within, outermost first
    ancestors: tuple[str, ...]
    #: the species that it can be confused with, directly or not, itself included
    group: tuple[str, ...]
    #: where the config defines it, for messages
    location: str = field(default="", repr=False)

    @property
    def can_be_confused(self) -> bool:
        return len(self.group) > 1

    def lies_within_any(self, names: tuple[str, ...]) -> bool:
        return any(name in names for name in self.ancestors)

    def products(self) -> list[Product]:
        """Return its efficiency, and its purity, sweight and contaminations if it has them."""
        return list(filter(None, (self.efficiency, self.purity, self.sweight, *self.contamination.values())))


@dataclass(frozen=True, eq=False)
class DetectedTracks:
    """The tracks of one species that the policy keeps, with the parameters of its response for each."""

    tracks: Tracks
    parameters: TrackParameters
    #: how many of the selected tracks the policy dropped, clamped and so on
    treated: Counter[Treatment]
    deferred_faults: list[DeferredFault]
    #: the relative bias of 1/efficiency from the errors of the maps, summed over the tracks, in parts per million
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
    """Look up the efficiency and the other parameters of the selected tracks, and apply the policy to them.

    `ancestors` holds the results of this function for `species.ancestors`.
    """
    screening = Screening(species.name, tracks, policy, unclassified)
    outer = {
        name: OuterSpecies(detected.tracks, detected.parameters.efficiency)
        for name, detected in zip(species.ancestors, ancestors, strict=True)
    }
    parameters = species.response.parameters(species.efficiency, screening, outer)
    if species.purity:
        parameters = replace(parameters, purity=product_values(species.purity, screening))
    if species.sweight:
        parameters = replace(parameters, sweight=product_values(species.sweight, screening))
    bias = summed_bias(species.efficiency, screening) if species.efficiency.toy is None else 0
    dropped = screening.dropped
    if dropped is not None:
        kept = np.flatnonzero(~dropped)
        tracks, parameters = tracks.subset(kept), parameters.take(kept)
    return DetectedTracks(tracks, parameters, screening.treated, screening.deferred_faults, bias)
