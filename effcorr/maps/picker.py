"""Chooses among several maps by the values of the `pick` expressions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.maps.axis import Axis
from effcorr.maps.grid import Grid

NO_MAP = -1
#: from this mean length on, a stretch of equal values is worth picking for only once
_LONG_STRETCH = 8


@dataclass(eq=False)
class Picker:
    """`numbers` has a dimension for each pick, and holds the number of a map or NO_MAP.

    A pick by range is an Axis, with a place for each bin. A pick by value is a sorted array, with a place for each.
    """

    picks: list[Axis | Array]
    numbers: Array

    @property
    def fingerprint(self) -> str:
        """Stands for the choice in saved states."""
        ranges = [pick for pick in self.picks if isinstance(pick, Axis)]
        if len(ranges) == len(self.picks):
            return Grid("pick", ranges, self.numbers.astype(float)).fingerprint
        kinds = [isinstance(pick, Axis) for pick in self.picks]
        return digest(kinds, self.numbers, *(pick.edges if isinstance(pick, Axis) else pick for pick in self.picks))

    def choose(self, by: Sequence[Array]) -> tuple[Array, Array]:
        """The number of each point's map, and which points have none. One beyond all ranges gets the nearest's."""
        count = len(by[0])
        changes = np.logical_or.reduce([values[1:] != values[:-1] for values in by])
        if not count or np.count_nonzero(changes) * _LONG_STRETCH > count:
            return self._choose(by)
        starts = np.append(0, np.flatnonzero(changes) + 1)
        lengths = np.diff(starts, append=count)
        numbers, missing = self._choose([values[starts] for values in by])
        return numbers.repeat(lengths), missing.repeat(lengths)

    def _choose(self, by: Sequence[Array]) -> tuple[Array, Array]:
        beyond = np.zeros(len(by[0]), bool)
        unlisted = np.zeros(len(by[0]), bool)
        places = []
        for pick, values in zip(self.picks, by, strict=True):
            if isinstance(pick, Axis):
                places.append(pick.bins.find(values))
                outside = pick.outside(values)
                if outside is not None:
                    beyond |= outside
            else:
                places.append(np.searchsorted(pick[:-1], values))
                unlisted |= pick[places[-1]] != values
        numbers = self.numbers[tuple(places)]
        numbers[unlisted] = NO_MAP
        return numbers, beyond | (numbers == NO_MAP)


def pick_text(value: float) -> str:
    """The value of a pick for a message. A run's number keeps all its digits."""
    if float(value).is_integer():
        return str(int(value))
    return f"{value:.9g}"
