"""The distribution of single collisions, and which fine bins the pile-up step can correct."""

import numpy as np

from effcorr.analysis.distributions import MAX_MULTIPLICITY
from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.estimation.classes import Exclusion
from effcorr.maths.pile_up import measured_shares, unfolded, with_total
from effcorr.maths.series import basis_of
from effcorr.sums.running import Sums
from effcorr.sums.state import Distribution

#: A bin that is mostly pile-up is kept if its single collisions are so many standard deviations above none.
_SIGNIFICANCE = 2


class SingleCollisions:
    """Its arrays run over the multiplicities from 0 to the highest of the bins in the mask `used`."""

    def __init__(self, sums: Sums, used: Array, fraction: float, distribution: Distribution | None) -> None:
        self.fraction = fraction
        self.count = int(sums.bins[used].max()) + 1
        self._sums = sums
        self._require_multiplicities()
        self._within = sums.bins < self.count
        #: the shares of `pileup.single`
        self.given = self._given_shares(distribution) if distribution else None
        weight = np.zeros(self.count)
        weight[sums.bins[self._within]] = sums.weight[self._within]
        if self.given is None:
            self.occurs = np.ones(self.count, bool)
            #: the share of all events, with pile-up
            self.measured = weight / sums.weight.sum()
            self.shares = self._solved_shares()
        else:
            self.occurs = self.given > 0
            self.measured = measured_shares(self.given, fraction)
            self.shares = self.given
        lacking = np.flatnonzero(self.occurs & (weight <= 0) & (self.given is not None))
        self._first_lacking = int(lacking[0]) if len(lacking) else self.count
        if not (sums.bins[used] < self._first_lacking).any():
            raise DataError(
                f"pileup: no class can be corrected, as {self._lack}. Keep the events below the classes, or set "
                "such cells of the map to 0."
            )

    def exclusions(self) -> list[Exclusion]:
        """The fine bins that cannot be corrected, for each reason."""
        bins = self._sums.bins[self._within]
        with np.errstate(all="ignore"):
            purity = self.shares[bins] / self.measured[bins]
        noise = _SIGNIFICANCE / np.sqrt(self._sums.events[self._within])
        too_few = np.zeros(len(self._within), bool)
        too_few[self._within] = ~(purity > np.minimum(noise, 0.5))
        return [
            Exclusion("pile-up", self._sums.bins >= self._first_lacking, self._lack),
            Exclusion("pile-up", too_few, "too few single collisions are left in them"),
        ]

    def warnings(self) -> list[str]:
        """About an assumption that the sample seems not to meet."""
        lowest = self._sums.bins[0]
        if self.given is not None or lowest == 0 or not self.fraction:
            return []
        return [
            f"the sample has no events below centrality.by = {lowest}, so pileup takes it that no collision is that "
            "small. If a trigger or a cut removed them, give pileup.single, or remove the cut."
        ]

    @property
    def _lack(self) -> str:
        return f"the bins above {self._first_lacking} need that one, where pileup.single has collisions but no event is"

    def _require_multiplicities(self) -> None:
        if self._sums.bins[0] < 0:
            raise DataError(f"pileup needs a multiplicity as centrality.by, but events have {self._sums.bins[0]}.")
        if self.count > MAX_MULTIPLICITY:
            raise DataError(
                f"pileup works up to a multiplicity of {MAX_MULTIPLICITY:,}, but a class reaches {self.count - 1:,}."
            )

    def _given_shares(self, distribution: Distribution) -> Array:
        first = distribution["first"]
        if self._sums.bins[0] < first:
            raise DataError(
                f"pileup.single begins at {first}, but events have centrality.by = {self._sums.bins[0]}. "
                "It must cover all collisions, down to the smallest."
            )
        shares = np.zeros(self.count)
        listed = distribution["shares"][: max(0, self.count - first)]
        shares[first : first + len(listed)] = listed
        return shares

    def _solved_shares(self) -> Array:
        basis = with_total(basis_of(1, 1))
        measured = np.zeros((basis.size, 1, self.count))
        measured[0] = self.measured
        return unfolded(basis, measured, self.fraction, self.occurs)[0][0, 0]
