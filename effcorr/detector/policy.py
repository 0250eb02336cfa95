"""What becomes of tracks whose values cannot be used: `efficiency_policy` drops them, or the run stops."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.species_keys import Policy
from effcorr.errors import DataError
from effcorr.expressions.evaluation.values import any_of
from effcorr.selection.cutflow import Treatment
from effcorr.selection.events import UnclassifiedEvents
from effcorr.selection.tracks import Tracks


class DeferredFault(NamedTuple):
    """A fault in events outside every centrality class. It is an error only if a later choice of classes uses them."""

    events: Array
    message: str


class Screening:
    """Collects the decisions about the tracks of one species. The first decision about a track stands."""

    def __init__(self, species: str, tracks: Tracks, policy: Policy, unclassified: UnclassifiedEvents | None) -> None:
        self.species = species
        self.tracks = tracks
        self.policy = policy
        self.treated: Counter[Treatment] = Counter()
        self.deferred_faults: list[DeferredFault] = []
        self._unclassified = unclassified
        self._dropped: list[Array] = []
        self._faulty: list[Array] = []

    @property
    def dropped(self) -> Array | None:
        """A mask of the dropped tracks, or None."""
        return any_of(self._dropped)

    @property
    def decided(self) -> Array | None:
        """A mask of the tracks that are dropped or have a deferred fault, or None. Their values no longer matter."""
        return any_of([*self._dropped, *self._faulty])

    def undecided(self, mask: Array) -> Array:
        """Those of the masked tracks about which nothing is decided yet."""
        decided = self.decided
        return mask if decided is None else mask & ~decided

    def count(self, mask: Array, treatment: Treatment) -> None:
        """Note a treatment of these tracks in the cut flow."""
        self.treated[treatment] += self.tracks.count(self.undecided(mask))

    def drop(self, mask: Array, treatment: Treatment) -> None:
        """Leave these tracks out, and count them."""
        self.count(mask, treatment)
        self._dropped.append(self.undecided(mask))

    def fault(self, mask: Array, describe: Callable[[int], str]) -> None:
        """Stop at the first of these tracks. `describe` continues the sentence "a selected proton ..."."""
        faulty = self.undecided(mask)
        if not faulty.any():
            return

        def message(among: Array) -> str:
            places = np.flatnonzero(among)
            place = int(places[self.tracks.scope.chunk.earliest(self.tracks.events[places])])
            return f"{self.tracks.locate(place)}: a selected {self.species} {describe(place)}"

        fatal = faulty
        if self._unclassified is not None:
            fatal = faulty & ~self._unclassified.mask[self.tracks.events]
        if fatal.any():
            raise DataError(message(fatal))
        self.deferred_faults.append(DeferredFault(self.tracks.events[faulty], message(faulty)))
        self._faulty.append(faulty)
