"""Regroups the tracks of species with an `sweight`, so that a track which several of them hold enters Y only once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from effcorr.arrays import Array
from effcorr.detector import DetectedTracks, Species
from effcorr.detector.responses import TrackParameters
from effcorr.detector.responses.binomial import Binomial
from effcorr.detector.responses.weighted import Weighted
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk

SpeciesTracks = tuple[Species, DetectedTracks]


def without_overlaps(scope: ChunkScope, counted: Sequence[SpeciesTracks], corrected: bool) -> list[SpeciesTracks]:
    """Return the tracks of the counted species in sets that have no weighted track in common.

    Each set comes with a species whose response gives its series. Unless `corrected`, weighted tracks get eps = 1.
    """
    sets = [(species, detected) for species, detected in counted if not species.sweight]
    by_rows = defaultdict(list)  # only species of one collection, or with the same count, can share tracks
    for species, detected in counted:
        if species.sweight:
            by_rows[species.count or detected.tracks.collection].append((species, detected))
    for weighted in by_rows.values():
        for holders in _by_holders(scope, tuple(weighted)):
            sets.append(_joined(scope, holders, corrected))
    return sets


@once_per_chunk
def _by_holders(scope: ChunkScope, weighted: tuple[SpeciesTracks, ...]) -> list[tuple[SpeciesTracks, ...]]:
    """Return each combination of species that holds some tracks, with just those tracks for each of its species."""
    indices = [detected.tracks.index for _, detected in weighted]
    rows = max((index[-1] + 1 for index in indices if len(index)), default=0)
    holders = np.zeros(rows, np.min_scalar_type(2 ** len(weighted)))  # [row]: a bit for each species that holds it
    for bit, index in enumerate(indices):
        holders[index] |= 1 << bit
    combinations = defaultdict(list)
    for (species, detected), index in zip(weighted, indices, strict=True):
        for bits, subset in _split_by(detected, holders.take(index)):
            combinations[bits].append((species, subset))
    return list(map(tuple, combinations.values())) or [weighted]


def _split_by(detected: DetectedTracks, labels: Array) -> Iterator[tuple[int, DetectedTracks]]:
    """Yield each distinct value of labels[track] with the tracks that have it."""
    if len(labels) and labels.min() == labels.max():
        yield labels[0], detected
        return
    for label in np.unique(labels):
        chosen = np.flatnonzero(labels == label)
        tracks, parameters = detected.tracks.subset(chosen), detected.parameters.take(chosen)
        yield label, replace(detected, tracks=tracks, parameters=parameters)


@once_per_chunk
def _joined(scope: ChunkScope, holders: tuple[SpeciesTracks, ...], corrected: bool) -> SpeciesTracks:
    """Return one species and one set of tracks in place of several species that hold the same tracks."""
    species, detected = holders[0]
    group = tuple(holder.name for holder, _ in holders)
    efficiencies = []
    for _, held in holders:
        assert held.parameters.sweight is not None
        with np.errstate(divide="ignore", over="ignore"):  # only the inverse of an infinity is used
            efficiencies.append((held.parameters.efficiency if corrected else 1.0) / held.parameters.sweight)
    if len(holders) == 1:  # these are the paper's losses, with eps / u in place of eps
        joined, efficiency = replace(species, response=Binomial(species.name)), efficiencies[0]
    else:
        joined = replace(species, response=Weighted(species.name, group), group=group)
        efficiency = np.transpose(efficiencies)
    return joined, replace(detected, parameters=TrackParameters(efficiency=efficiency))
