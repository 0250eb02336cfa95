"""Multiplies factors into a probability for each track, and applies `efficiency_policy` to the outcome."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from effcorr.arrays import Array
from effcorr.config.species import Policy
from effcorr.detector.factors import Factor, MapFactor, ValueFactor
from effcorr.errors import DataError
from effcorr.expressions.functions import truth
from effcorr.expressions.tracks import Tracks

_PERCENT_LIKE = 2.0


@dataclass(frozen=True)
class Product:
    """`role` is efficiency, purity or contamination."""

    factors: tuple[Factor, ...]
    role: str
    #: whether the value is a mean number of tracks and no probability, so that it may exceed 1
    unbounded: bool = False
    where: str = field(default="", repr=False)

    @property
    def may_be_zero(self) -> bool:
        return self.role != "efficiency"


class Judge:
    """Evaluates products for the tracks of one species, and collects what the policy decides about them.

    A fault in a `tolerated` event, which lies outside every centrality class, does not stop the run. It is noted in
    `spoiled`, so that no later choice of classes can use that event.
    """

    def __init__(self, species: str, tracks: Tracks, policy: Policy, tolerated: Array | None = None) -> None:
        self.species, self.tracks, self.policy, self._tolerated = species, tracks, policy, tolerated
        self.dropped: Array | None = None
        self.excused: Array | None = None
        self.tally: Counter[str] = Counter()
        self.spoiled: list[tuple[Array, str]] = []

    def evaluate(self, product: Product) -> Array:
        """The value for each track. That of a dropped or excused track is harmless and means nothing."""
        values = None
        with np.errstate(all="ignore"):
            for factor in product.factors:
                own = self._factor_values(factor, product)
                values = own if values is None else values * own
        if values is None or not len(values):
            return np.ones(len(self.tracks))
        conditions = [factor.where for factor in product.factors if factor.where]
        if product.role == "contamination" and len(conditions) == len(product.factors):  # none where no factor applies
            values = values * np.logical_or.reduce([truth(self.tracks.values(where)) for where in conditions])
        if not product.may_be_zero and not values.min() > self.policy.minimum:
            self._too_low(~(values > self.policy.minimum), values, product)
        if not values.max() <= 1:
            self._too_low(~np.isfinite(values), values, product)
            if not product.unbounded:
                values = self._above_one(values, product)
        if (settled := self.settled) is not None:
            values = np.where(settled, float(product.role != "contamination"), values)
        return values

    @property
    def settled(self) -> Array | None:
        masks = [mask for mask in (self.dropped, self.excused) if mask is not None]
        return np.logical_or.reduce(masks) if masks else None

    def _open(self, mask: Array) -> Array:
        settled = self.settled
        return mask if settled is None else mask & ~settled

    def drop(self, mask: Array, why: str) -> None:
        mask = self._open(mask)
        self.tally[why] += self.tracks.count(mask)
        self.dropped = mask if self.dropped is None else self.dropped | mask

    def fault(self, mask: Array, describe: Callable[[int], str]) -> None:
        """Stop at the first of these tracks. `describe` continues the sentence "a selected proton ..."."""
        mask = self._open(mask)
        if not mask.any():
            return
        fatal = mask if self._tolerated is None else mask & ~self._tolerated[self.tracks.events]
        place = int((fatal if fatal.any() else mask).argmax())
        message = f"{self.tracks.locate(place)}: a selected {self.species} {describe(place)}"
        if fatal.any():
            raise DataError(message)
        self.spoiled.append((self.tracks.events[mask], message))
        self.excused = mask if self.excused is None else self.excused | mask

    def _factor_values(self, factor: Factor, product: Product) -> Array:
        places = None if factor.where is None else np.flatnonzero(truth(self.tracks.values(factor.where)))
        tracks = self.tracks if places is None else self.tracks.subset(places)
        outside = None
        if isinstance(factor, ValueFactor):
            values = tracks.values(factor.value, finite=self.policy.too_low == "error").astype(float, copy=False)
        else:
            values, outside = factor.look_up(tracks)
        if places is not None:
            values = _placed(values, places, np.ones(len(self.tracks)))
            outside = None if outside is None else _placed(outside, places, np.zeros(len(self.tracks), bool))
        if outside is not None and isinstance(factor, MapFactor):
            self._outside(outside, factor)
        # Each factor is judged as well as the product, since two cells of -999 would multiply to something positive.
        if len(values) and not values.min() > 0:
            self._too_low(~(values >= 0 if product.may_be_zero else values > 0), values, product, factor)
        return values

    def _one(self, place: int) -> Tracks:
        return self.tracks.subset(np.array([place]))

    def _outside(self, mask: Array, factor: MapFactor) -> None:
        def describe(place: int) -> str:
            coordinates, map_ = factor.describe(self._one(place))
            return (
                f"({coordinates}) is outside {map_}. "
                "Tighten select.tracks, or set efficiency_policy.outside to drop or clamp."
            )

        if self.policy.outside == "error":
            self.fault(mask, describe)
        elif self.policy.outside == "drop":
            self.drop(mask, "outside")
        else:
            self.tally["clamped"] += self.tracks.count(self._open(mask))

    def _origin(self, place: int, product: Product, only: Factor | None = None) -> str:
        track, parts = self._one(place), []
        for factor in [only] if only else product.factors:
            if factor.where is None or track.values(factor.where)[0]:
                if isinstance(factor, MapFactor):
                    parts.append("{1} at {0}".format(*factor.describe(track)))
                else:
                    parts.append(f'"{factor.value.text}"')
        return f"from {' times '.join(parts)} ({product.where})"

    def _too_low(self, mask: Array, values: Array, product: Product, factor: Factor | None = None) -> None:
        def describe(place: int) -> str:
            limit = "" if product.may_be_zero else f" It must be above efficiency_policy.minimum ({minimum:g})."
            return (
                f"has the {product.role} {values[place]:.6g}, {self._origin(place, product, factor)}.{limit} "
                "Tighten select.tracks, or set efficiency_policy.too_low to drop."
            )

        minimum = self.policy.minimum
        if self.policy.too_low == "drop":
            self.drop(mask, "too_low")
        else:
            self.fault(mask, describe)

    def _above_one(self, values: Array, product: Product) -> Array:
        def describe(place: int, advice: str) -> str:
            return f"has the {product.role} {values[place]:.9g}, above 1, {self._origin(place, product)}. {advice}"

        sizes = [factor.maps[0].typical if isinstance(factor, MapFactor) else 0.0 for factor in product.factors]
        sizes += [factor.value.constant or 0.0 for factor in product.factors if isinstance(factor, ValueFactor)]
        if (typical := max(sizes)) > _PERCENT_LIKE:  # no policy makes sense of this
            guess = "percent. Add the factor 0.01" if typical <= 100 else "counts. Use divide_by, or add a factor"
            advice = f"Its values are around {typical:.3g} and look like {guess}."
            self.fault(values > _PERCENT_LIKE, lambda place: describe(place, advice))
        above = self._open(values > 1 + 1e-12)  # 100 * 0.01 and the like are 1
        if self.policy.above_one == "error":
            advice = "Set efficiency_policy.above_one to clip or keep, if that is meant."
            self.fault(above, lambda place: describe(place, advice))
            return values
        self.tally["clipped" if self.policy.above_one == "clip" else "above_one"] += self.tracks.count(above)
        return np.minimum(values, 1) if self.policy.above_one == "clip" else values


def _placed(values: Array, places: Array, background: Array) -> Array:
    background[places] = values
    return background
