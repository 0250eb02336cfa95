"""What the statistical errors of the maps mean for the selected tracks: their values in a toy, and their bias."""

from functools import partial

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.factors import Factor, MapFactor, meeting
from effcorr.detector.look_up import look_up
from effcorr.detector.policy import Screening
from effcorr.maps.noise import Visit
from effcorr.selection.tracks import Tracks


def toy_shifts(factor: Factor, toy: str, screening: Screening) -> Array | float:
    """For each track, the factor's value in a toy less its nominal value."""
    if not isinstance(factor, MapFactor) or factor.errors is None:
        return 0.0
    places, visits = _visits(factor, screening.tracks)
    shifts = np.zeros(len(screening.tracks))
    where_it_applies = shifts[places]
    for visit in visits:
        where_it_applies[visit.points] = visit.mixed(partial(visit.noise.shifts, toy))
    shifts[places] = where_it_applies

    def describe(place: int) -> str:
        coordinates, map_ = factor.describe(screening.tracks.subset(np.array([place])))
        return (
            f"({coordinates}) needs a cell of {map_} that has no error, so resample_maps cannot draw it. "
            "A cell with more tracks than particles has no binomial error."
        )

    screening.fault(np.isnan(shifts), describe)
    return shifts


def summed_bias(factors: tuple[Factor, ...], tracks: Tracks, left_out: Array | None) -> int:
    """The relative bias of 1/efficiency in parts per million, added up over the tracks that are not in the mask."""
    weights = tracks.multiplicity
    if left_out is not None:
        weights = np.where(left_out, 0, 1 if weights is None else weights)
    total = 0
    for factor in factors:
        if isinstance(factor, MapFactor) and factor.errors is not None:
            places, visits = _visits(factor, tracks)
            own = None if weights is None else weights[places]
            total += sum(visit.summed_bias(own) for visit in visits)
    return total


def _visits(factor: MapFactor, tracks: Tracks) -> tuple[Array | slice, tuple[Visit, ...]]:
    """The places of the tracks that the factor applies to, and their cells."""
    if factor.condition is None:
        return slice(None), look_up(tracks.scope, factor, tracks).visits
    places, own = meeting(tracks.scope, tracks, factor.condition)
    return places, look_up(tracks.scope, factor, own).visits
