"""Multiplies factors into a probability for each track, and checks the outcome against `efficiency_policy`."""

import functools
import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from effcorr.arrays import Array, is_repeated
from effcorr.detector.factors import Factor, MapFactor, ValueFactor, meeting
from effcorr.detector.look_up import look_up
from effcorr.detector.map_errors import toy_shifts
from effcorr.detector.policy import Screening
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Part
from effcorr.selection.cutflow import Treatment
from effcorr.selection.tracks import Tracks

Role = Literal["efficiency", "purity", "contamination"]

_PERCENT_LIKE = 2.0


@dataclass(frozen=True, eq=False)
class Product(Part):
    factors: tuple[Factor, ...]
    role: Role = "efficiency"
    #: whether the value is a mean number of tracks and no probability, so that it may exceed 1
    unbounded: bool = False
    location: str = field(default="", repr=False)
    #: in a toy of `resample_maps`, the name of its draw
    toy: str | None = None

    @property
    def error_fingerprints(self) -> dict[int, str]:
        """Those of the factors that a toy draws, by their place."""
        maps = {place: factor for place, factor in enumerate(self.factors) if isinstance(factor, MapFactor)}
        return {place: factor.errors for place, factor in maps.items() if factor.errors}

    @property
    def may_be_zero(self) -> bool:
        return self.role != "efficiency"


class _Bounded(NamedTuple):
    """Values, with limits that spare a search through them. A limit that is not known is NaN."""

    values: Array
    least: float = np.nan
    greatest: float = np.nan


def product_values(product: Product, screening: Screening) -> Array:
    """The value for each track. That of a dropped or faulty track is harmless and means nothing."""
    return np.ascontiguousarray(compact_product_values(product, screening))


def compact_product_values(product: Product, screening: Screening) -> Array:
    """As `product_values`, but a constant may come as one repeated number (see `is_repeated`)."""
    with np.errstate(all="ignore"):
        by_factor = [_factor_values(factor, product, screening) for factor in product.factors]
        if not by_factor or not len(screening.tracks):
            return np.ones(len(screening.tracks))
        values = nominal = _multiplied([each.values for each in by_factor], product, screening)
        if not _is_surely_within_limits(by_factor, screening):
            values = _within_limits(nominal, product, screening)
        if product.toy is not None and product.error_fingerprints:
            # The policy has judged the nominal values, so a toy keeps the same tracks. A draw above 1 is kept.
            shifts = [toy_shifts(factor, product.toy, screening) for factor in product.factors]
            shifted = [each.values + shift for each, shift in zip(by_factor, shifts, strict=True)]
            drawn = _multiplied(shifted, product, screening)
            values = np.where(values < nominal, drawn * values / nominal, drawn)  # about 1, where that was clipped
    decided = screening.decided
    if decided is None:
        return values
    harmless = 0.0 if product.role == "contamination" else 1.0
    return np.where(decided, harmless, values)


def _multiplied(by_factor: list[Array], product: Product, screening: Screening) -> Array:
    values = functools.reduce(np.multiply, by_factor)
    conditions = [factor.condition for factor in product.factors if factor.condition]
    if product.role == "contamination" and len(conditions) == len(product.factors):  # none where no factor applies
        values = values * np.logical_or.reduce([truth(screening.tracks.values(each)) for each in conditions])
    return values


def _is_surely_within_limits(by_factor: list[_Bounded], screening: Screening) -> bool:
    least, greatest = [each.least for each in by_factor], [each.greatest for each in by_factor]
    are_positive = all(each > 0 for each in least)
    return are_positive and math.prod(least) > screening.policy.minimum and math.prod(greatest) <= 1


def _within_limits(values: Array, product: Product, screening: Screening) -> Array:
    """Each test is first made on the extreme value, which is quick, and is written so that NaN fails it."""
    minimum = screening.policy.minimum
    distinct = values[:1] if is_repeated(values) else values
    if not product.may_be_zero and not distinct.min() > minimum:
        _too_low(~(values > minimum), values, product, screening)
    if not distinct.max() <= 1:
        _too_low(~np.isfinite(values), values, product, screening)
        if not product.unbounded:
            values = _above_one(values, product, screening)
    return values


def _factor_values(factor: Factor, product: Product, screening: Screening) -> _Bounded:
    tracks, places = screening.tracks, None
    if factor.condition is not None:
        places, tracks = meeting(tracks.scope, tracks, factor.condition)
    elif isinstance(factor, ValueFactor) and factor.value.constant is not None and factor.value.constant > 0:
        return _Bounded(
            np.broadcast_to(factor.value.constant, len(tracks)), factor.value.constant, factor.value.constant
        )

    def for_all_tracks(own: Array, elsewhere: float | bool) -> Array:
        if places is None:
            return own
        every = np.full(len(screening.tracks), elsewhere)
        every[places] = own
        return every

    least = greatest = np.nan
    if isinstance(factor, ValueFactor):
        own = tracks.values(factor.value, finite=screening.policy.too_low == "error")
        values = for_all_tracks(own.astype(float, copy=False), 1.0)
    else:
        found = look_up(tracks.scope, factor, tracks)
        values = for_all_tracks(found.values, 1.0)
        if found.outside is not None:
            _outside(for_all_tracks(found.outside, False), factor, screening)
        elif places is None:
            least, greatest = factor.map_set.extremes
    # Each factor is checked as well as the product, since two cells of -999 would multiply to something positive.
    if len(values) and not (least > 0 or values.min() > 0):
        usable = values >= 0 if product.may_be_zero else values > 0
        _too_low(~usable, values, product, screening, only=factor)
    return _Bounded(values, least, greatest)


def _outside(mask: Array, factor: MapFactor, screening: Screening) -> None:
    def describe(place: int) -> str:
        coordinates, map_ = factor.describe(screening.tracks.subset(np.array([place])))
        return (
            f"({coordinates}) is outside {map_}. "
            "Tighten select.tracks, or set efficiency_policy.outside to drop or clamp."
        )

    if screening.policy.outside == "error":
        screening.fault(mask, describe)
    elif screening.policy.outside == "drop":
        screening.drop(mask, Treatment.DROPPED_OUTSIDE)
    else:
        screening.count(mask, Treatment.CLAMPED)


def _too_low(mask: Array, values: Array, product: Product, screening: Screening, only: Factor | None = None) -> None:
    def describe(place: int) -> str:
        found = f"has the {product.role} {values[place]:.6g}, {_origin(product, screening.tracks, place, only)}."
        if not product.may_be_zero:
            found += f" It must be above efficiency_policy.minimum ({screening.policy.minimum:g})."
        return f"{found} Tighten select.tracks, or set efficiency_policy.too_low to drop."

    if screening.policy.too_low == "drop":
        screening.drop(mask, Treatment.DROPPED_TOO_LOW)
    else:
        screening.fault(mask, describe)


def _above_one(values: Array, product: Product, screening: Screening) -> Array:
    def describe(place: int, advice: str) -> str:
        origin = _origin(product, screening.tracks, place)
        return f"has the {product.role} {values[place]:.9g}, above 1, {origin}. {advice}"

    typical = max(map(_typical_value, product.factors))
    if typical > _PERCENT_LIKE:  # no policy makes sense of this
        guess = "percent. Add the factor 0.01" if typical <= 100 else "counts. Use divide_by, or add a factor"
        advice = f"Its values are around {typical:.3g} and look like {guess}."
        screening.fault(values > _PERCENT_LIKE, lambda place: describe(place, advice))
    above = values > 1 + 1e-12  # 100 * 0.01 and the like are 1
    if screening.policy.above_one == "clip":
        screening.count(above, Treatment.CLIPPED)
        return np.minimum(values, 1)
    if screening.policy.above_one == "keep":
        screening.count(above, Treatment.KEPT_ABOVE_ONE)
    else:
        advice = "Set efficiency_policy.above_one to clip or keep, if that is meant."
        screening.fault(above, lambda place: describe(place, advice))
    return values


def _typical_value(factor: Factor) -> float:
    if isinstance(factor, MapFactor):
        return factor.maps[0].typical
    return factor.value.constant or 0.0


def _origin(product: Product, tracks: Tracks, place: int, only: Factor | None = None) -> str:
    """Where one track's value comes from, in words."""
    track = tracks.subset(np.array([place]))
    parts = []
    for factor in [only] if only else product.factors:
        if factor.condition is not None and not track.values(factor.condition)[0]:
            continue
        if isinstance(factor, MapFactor):
            coordinates, map_ = factor.describe(track)
            parts.append(f"{map_} at {coordinates}")
        else:
            parts.append(f'"{factor.value.text}"')
    return f"from {' times '.join(parts)} ({product.location})"
