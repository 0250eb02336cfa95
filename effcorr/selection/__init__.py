"""Which events and tracks of a chunk an analysis takes: `events` and `tracks` choose them.

This module holds the cut flow: how many each step leaves in one variant. The counts of chunks and jobs add up.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import Enum


class Treatment(Enum):
    """What `efficiency_policy` did with a selected track. Saved states hold the values."""

    DROPPED_OUTSIDE = "outside"
    DROPPED_TOO_LOW = "too_low"
    DROPPED_WITHOUT_SWEIGHT = "no_sweight"
    DROPPED_WITH_OUTER = "with_outer"
    CLAMPED = "clamped"
    CLIPPED = "clipped"
    KEPT_ABOVE_ONE = "above_one"


@dataclass
class EventCounts:
    read: int = 0
    #: the events left after each cut, by its index in select.events
    after_cut: Counter[int] = field(default_factory=Counter)
    #: the events that pass all cuts and whose weight is not 0
    with_weight: int = 0

    def add(self, other: EventCounts) -> None:
        self.read += other.read
        self.after_cut.update(other.after_cut)
        self.with_weight += other.with_weight


@dataclass
class TrackCounts:
    #: the tracks that belong to no event. They are not counted in `read`.
    unassigned: int = 0
    read: int = 0
    #: the tracks of the selected events
    in_events: int = 0
    #: the tracks left after each cut, by its index in select.tracks
    after_cut: Counter[int] = field(default_factory=Counter)

    def add(self, other: TrackCounts) -> None:
        self.unassigned += other.unassigned
        self.read += other.read
        self.in_events += other.in_events
        self.after_cut.update(other.after_cut)


@dataclass
class SpeciesCounts:
    selected: int = 0
    treated: Counter[Treatment] = field(default_factory=Counter)
    #: the relative bias of 1/efficiency from the errors of the maps, summed over the tracks, in parts per million
    map_bias: int = 0
    #: the tracks that the policy kept and dropped in each fine bin. They are counted only if it can drop any.
    kept_by_bin: Counter[int] = field(default_factory=Counter)
    dropped_by_bin: Counter[int] = field(default_factory=Counter)
    #: the selected tracks that centrality.by counts too
    in_centrality: int = 0

    def add(self, other: SpeciesCounts) -> None:
        self.map_bias += other.map_bias
        self.selected += other.selected
        self.in_centrality += other.in_centrality
        self.treated.update(other.treated)
        self.kept_by_bin.update(other.kept_by_bin)
        self.dropped_by_bin.update(other.dropped_by_bin)


@dataclass
class CutFlow:
    """The counts of one variant. A species that was never met has counts of 0."""

    events: EventCounts = field(default_factory=EventCounts)
    tracks: TrackCounts = field(default_factory=TrackCounts)
    #: replaces `tracks` if the species come from several collections. Each counts only the cuts that apply to it.
    collections: defaultdict[str, TrackCounts] = field(default_factory=lambda: defaultdict(TrackCounts))
    species: defaultdict[str, SpeciesCounts] = field(default_factory=lambda: defaultdict(SpeciesCounts))
    #: with fine bins of width 1, the number of selected events whose centrality is no whole number
    fractional: int = 0
    #: with a slope of correlated losses: the sums over events of (N / at, in percent)^k, by fine bin and k = 0, 1, 2
    occupancy: Counter[tuple[int, int]] = field(default_factory=Counter)

    def add(self, other: CutFlow) -> None:
        self.events.add(other.events)
        self.fractional += other.fractional
        self.tracks.add(other.tracks)
        self.occupancy.update(other.occupancy)
        for name, rows in other.collections.items():
            self.collections[name].add(rows)
        for name, counts in other.species.items():
            self.species[name].add(counts)
