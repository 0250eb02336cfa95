"""What becomes of tracks whose values cannot be used: `efficiency_policy` drops them, or the run stops."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.species_keys import Policy
from effcorr.errors import DataError
from effcorr.expressions.evaluation.values import any_of
from effcorr.selection import Treatment
from effcorr.selection.events import UnclassifiedEvents
from effcorr.selection.tracks import Tracks


class DeferredFault(NamedTuple):
    """A fault in events outside every centrality class. It is an error only if a later choice of classes uses them."""

    events: Array
    message: str


class Screening:
    """Collects what the policy decides about the tracks of one species. The first decision about a track stands.

    Every mask here has one value for each of the `tracks`.
    """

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
        """The mask of the dropped tracks, or None if there are none."""
        return any_of(self._dropped)

    @property
    def decided(self) -> Array | None:
        """The mask of the tracks that are dropped or have a deferred fault, or None. Their values no longer matter."""
        return any_of([*self._dropped, *self._faulty])

    def _undecided(self, mask: Array) -> Array:
        """Return the mask without the tracks that are decided already."""
        decided = self.decided
        return mask if decided is None else mask & ~decided

    def count(self, mask: Array, treatment: Treatment) -> None:
        """Count these tracks in the cut flow under a treatment."""
        self.treated[treatment] += self.tracks.count(self._undecided(mask))

    def drop(self, mask: Array, treatment: Treatment) -> None:
        """Leave these tracks out, and count them."""
        self.count(mask, treatment)
        self._dropped.append(self._undecided(mask))

    def fault(self, mask: Array, describe: Callable[[int], str]) -> None:
        """Raise DataError for the first of these tracks, or defer the fault if none is in a centrality class.

        `describe` takes the index of a track, and continues the sentence "a selected proton ...".
        """
        faulty = self._undecided(mask)
        if not faulty.any():
            return

        def message(among: Array) -> str:
            indices = np.flatnonzero(among)
            earliest = self.tracks.scope.chunk.earliest(self.tracks.events[indices])
            track = int(indices[earliest])
            return f"{self.tracks.locate(track)}: a selected {self.species} {describe(track)}"

        fatal = faulty
        if self._unclassified is not None:
            fatal = faulty & ~self._unclassified.mask[self.tracks.events]
        if fatal.any():
            raise DataError(message(fatal))
        self.deferred_faults.append(DeferredFault(self.tracks.events[faulty], message(faulty)))
        self._faulty.append(faulty)
