"""Multiplies factors into a probability for each track, and checks it against `efficiency_policy`.

The errors of the maps enter here too: as a draw in the toys of `resample_maps`, and as a bias of 1/efficiency.
"""

import functools
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from effcorr.arrays import Array, is_repeated
from effcorr.detector.factors import Factor, MapFactor, ValueFactor, look_up, tracks_where
from effcorr.detector.policy import Screening
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Part
from effcorr.selection import Treatment
from effcorr.selection.tracks import Tracks

Role = Literal["efficiency", "purity", "contamination", "sweight"]

#: a value up to this, such as 100 * 0.01, is taken for 1
ROUNDED_ONE = 1 + 1e-12
#: a value above this is no probability that came out a little too high, but in percent or a count
PERCENT_LIKE = 2.0


@dataclass(frozen=True, eq=False)
class Product(Part):
    """An efficiency, a purity, a contamination or an sweight: the product of its factors."""

    factors: tuple[Factor, ...]
    role: Role = "efficiency"
    #: whether the value is no probability but a weight or a mean number of tracks, so that it may exceed 1
    unbounded: bool = False
    location: str = field(default="", repr=False)
    #: in a toy of `resample_maps`, the name that seeds its draws
    toy: str | None = None

    @property
    def error_fingerprints(self) -> dict[int, str]:
        """The digests of the errors of the factors that a toy draws, by the index of the factor."""
        return {
            index: factor.errors
            for index, factor in enumerate(self.factors)
            if isinstance(factor, MapFactor) and factor.errors
        }

    @property
    def may_be_zero(self) -> bool:
        return self.role != "efficiency"


def product_values(product: Product, screening: Screening) -> Array:
    """Return the value for each of the screening's tracks. That of a dropped or faulty track is harmless filling."""
    return np.ascontiguousarray(compact_product_values(product, screening))


def compact_product_values(product: Product, screening: Screening) -> Array:
    """Return the same as `product_values`, except that a constant may be one repeated number (see `is_repeated`)."""
    with np.errstate(all="ignore"):
        by_factor = [_factor_values(factor, product, screening) for factor in product.factors]
        if not by_factor or not len(screening.tracks):
            return np.ones(len(screening.tracks))
        nominal = _multiplied(by_factor, product, screening.tracks)
        values = _apply_limits(nominal, product, screening)
        if product.toy is not None and product.error_fingerprints:
            # The policy has judged the nominal values, so a toy keeps the same tracks. A draw above 1 is kept.
            shifts = [_toy_shifts(factor, product.toy, screening) for factor in product.factors]
            drawn = _multiplied(list(map(np.add, by_factor, shifts)), product, screening.tracks)
            was_clipped = values < nominal
            values = np.where(was_clipped, drawn * values / nominal, drawn)  # the draws then scatter about 1
    decided = screening.decided
    if decided is None:
        return values
    harmless = 0.0 if product.role == "contamination" else 1.0
    return np.where(decided, harmless, values)


def _factor_values(factor: Factor, product: Product, screening: Screening) -> Array:
    """Return one factor for each track, and apply the policy to tracks outside its map or without a usable value."""
    count = len(screening.tracks)
    if factor.constant is not None and factor.constant > 0:
        return np.broadcast_to(factor.constant, count)
    indices, tracks = tracks_where(screening.tracks.scope, screening.tracks, factor.condition)

    def for_all_tracks(where_it_applies: Array, elsewhere: float | bool) -> Array:
        if factor.condition is None:
            return where_it_applies
        expanded = np.full(count, elsewhere)
        expanded[indices] = where_it_applies
        return expanded

    if isinstance(factor, ValueFactor):
        computed = tracks.values(factor.value, finite=screening.policy.too_low == "error")
        values = for_all_tracks(computed.astype(float, copy=False), 1.0)
    else:
        found = look_up(tracks.scope, factor, tracks)
        values = for_all_tracks(found.values, 1.0)
        if found.outside is not None:
            _treat_outside(for_all_tracks(found.outside, False), factor, screening)
    # Each factor is checked as well as the product, since two cells of -999 would multiply to something positive.
    if product.role == "sweight":
        if not np.isfinite(values).all():
            _treat_too_low(~np.isfinite(values), values, product, screening, only=factor)
    elif count and not values.min() > 0:
        usable = values >= 0 if product.may_be_zero else values > 0
        _treat_too_low(~usable, values, product, screening, only=factor)
    return values


def _multiplied(by_factor: list[Array], product: Product, tracks: Tracks) -> Array:
    """Return the product of by_factor[factor][track]. A contamination is 0, not 1, where no factor applies."""
    values = functools.reduce(np.multiply, by_factor)
    conditions = [factor.condition for factor in product.factors if factor.condition]
    if product.role == "contamination" and len(conditions) == len(product.factors):
        any_applies = np.logical_or.reduce([truth(tracks.values(condition)) for condition in conditions])
        values = values * any_applies
    return values


def _apply_limits(values: Array, product: Product, screening: Screening) -> Array:
    """Apply the policy to the values that are too low or above 1, and return the values to use."""
    minimum = screening.policy.minimum
    distinct = values[:1] if is_repeated(values) else values
    # Each test is first made on the extreme value, which is quick. It is written with "not", so that NaN fails it.
    if not product.may_be_zero and not distinct.min() > minimum:
        _treat_too_low(~(values > minimum), values, product, screening)
    if not distinct.max() <= 1:
        _treat_too_low(~np.isfinite(values), values, product, screening)
        if not product.unbounded:
            return _treat_above_one(values, product, screening)
    return values


def _treat_outside(mask: Array, factor: MapFactor, screening: Screening) -> None:
    def describe(track: int) -> str:
        coordinates, map_ = factor.describe(screening.tracks, track)
        return (
            f"({coordinates}) is outside {map_}. "
            "Tighten select.tracks, or set efficiency_policy.outside to drop or clamp."
        )

    if screening.policy.outside == "error":
        screening.fault(mask, describe)
    elif screening.policy.outside == "drop":
        screening.drop(mask, Treatment.DROPPED_OUTSIDE)
    else:  # the look-up has already taken the nearest cell
        screening.count(mask, Treatment.CLAMPED)


def _treat_too_low(
    mask: Array, values: Array, product: Product, screening: Screening, only: Factor | None = None
) -> None:
    """`values` are those of the product, or of the factor `only`."""
    is_weight = product.role == "sweight"

    def describe(track: int) -> str:
        text = f"has the {product.role} {values[track]:.6g}, {_origin(product, screening.tracks, track, only)}."
        if not product.may_be_zero:
            text += f" It must be above efficiency_policy.minimum ({screening.policy.minimum:g})."
        elif is_weight and isinstance(only, MapFactor):
            text += " Weights have no value where no shape has any yield, or where shapes cannot be told apart."
        return f"{text} Tighten select.tracks, or set efficiency_policy.too_low to drop."

    if screening.policy.too_low == "drop":
        screening.drop(mask, Treatment.DROPPED_WITHOUT_SWEIGHT if is_weight else Treatment.DROPPED_TOO_LOW)
    else:
        screening.fault(mask, describe)


def _treat_above_one(values: Array, product: Product, screening: Screening) -> Array:
    """Return the values, clipped to 1 if the policy says so."""

    def describe(track: int, advice: str) -> str:
        origin = _origin(product, screening.tracks, track)
        return f"has the {product.role} {values[track]:.9g}, above 1, {origin}. {advice}"

    typical = max(map(_typical_value, product.factors))
    if typical > PERCENT_LIKE:  # no policy makes sense of this
        guess = "percent. Add the factor 0.01" if typical <= 100 else "counts. Use divide_by, or add a factor"
        advice = f"Its values are around {typical:.3g} and look like {guess}."
        screening.fault(values > PERCENT_LIKE, lambda track: describe(track, advice))
    above = values > ROUNDED_ONE
    if screening.policy.above_one == "clip":
        screening.count(above, Treatment.CLIPPED)
        return np.minimum(values, 1)
    if screening.policy.above_one == "keep":
        screening.count(above, Treatment.KEPT_ABOVE_ONE)
    else:
        advice = "Set efficiency_policy.above_one to clip or keep, if that is meant."
        screening.fault(above, lambda track: describe(track, advice))
    return values


def _typical_value(factor: Factor) -> float:
    if isinstance(factor, MapFactor):
        return factor.maps[0].typical
    return factor.value.constant or 0.0


def _origin(product: Product, tracks: Tracks, index: int, only: Factor | None = None) -> str:
    """Return a phrase that names the factors from which one track's value comes."""
    track = tracks.subset(np.array([index]))
    parts = []
    for factor in [only] if only else product.factors:
        if factor.condition is not None and not track.values(factor.condition)[0]:
            continue
        if isinstance(factor, MapFactor):
            coordinates, map_ = factor.describe(tracks, index)
            parts.append(f"{map_} at {coordinates}")
        else:
            parts.append(f'"{factor.value.text}"')
    return f"from {' times '.join(parts)} ({product.location})"


def _toy_shifts(factor: Factor, toy: str, screening: Screening) -> Array | float:
    """Return, for each track, the factor's value in a toy minus its nominal value."""
    if not isinstance(factor, MapFactor) or factor.errors is None:
        return 0.0
    indices, tracks = tracks_where(screening.tracks.scope, screening.tracks, factor.condition)
    where_it_applies = np.zeros(len(tracks))
    for cells in look_up(tracks.scope, factor, tracks).used_cells:
        where_it_applies[cells.points] = cells.shifts(toy)
    shifts = np.zeros(len(screening.tracks))
    shifts[indices] = where_it_applies

    def describe(track: int) -> str:
        coordinates, map_ = factor.describe(screening.tracks, track)
        return (
            f"({coordinates}) needs a cell of {map_} that has no error, so resample_maps cannot draw it. "
            "A cell with more tracks than particles has no binomial error."
        )

    screening.fault(np.isnan(shifts), describe)
    return shifts


def summed_bias(efficiency: Product, screening: Screening) -> int:
    """Return the relative bias of 1/efficiency, summed over the tracks that are kept, in parts per million."""
    counts = screening.tracks.multiplicity  # how often each track counts; None if each counts once
    decided = screening.decided
    if decided is not None:
        counts = np.where(decided, 0, 1 if counts is None else counts)
    total = 0
    for factor in efficiency.factors:
        if isinstance(factor, MapFactor) and factor.errors is not None:
            indices, tracks = tracks_where(screening.tracks.scope, screening.tracks, factor.condition)
            for cells in look_up(tracks.scope, factor, tracks).used_cells:
                total += cells.summed_bias(None if counts is None else counts[indices])
    return total
