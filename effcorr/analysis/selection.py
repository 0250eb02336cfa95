"""Which events and tracks of a chunk a variant selects."""

import functools
import itertools
import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.analysis.model import EventChoice, Species, Variant
from effcorr.arrays import Array, scramble
from effcorr.config.centrality import CentralitySettings
from effcorr.errors import DataError
from effcorr.expressions.frame import Frame
from effcorr.expressions.functions import truth
from effcorr.expressions.nodes import Expression
from effcorr.expressions.tracks import Tracks, tracks_of_events
from effcorr.sums.fill import Grouping


@dataclass(frozen=True)
class SelectedEvents:
    mask: Array
    #: the fine centrality bin of every event; 0 for one that is not selected
    bins: Array
    grouping: Grouping
    tally: Counter[str]


def select_events(
    frame: Frame, choice: EventChoice, centrality: CentralitySettings | None, salt: int
) -> SelectedEvents:
    chunk = frame.chunk
    mask, tally = np.ones(chunk.size, bool), Counter({"events/read": chunk.size})
    for place, cut in enumerate(choice.cuts):
        mask &= truth(frame.per_event(cut).data)
        tally[f"events/cut/{place}"] = int(np.count_nonzero(mask))

    def of_selected(expression: Expression) -> Array:
        value = frame.per_event(expression)
        frame.require_finite(expression, value, lambda: mask)
        return value.data

    for cut in choice.cuts:
        of_selected(cut)
    weights = None
    if choice.weight:
        weights = of_selected(choice.weight).astype(float)
        mask &= weights != 0
        tally["events/weight"] = int(np.count_nonzero(mask))
    events = np.flatnonzero(mask)
    bins = np.zeros(chunk.size, np.int64)
    if choice.centrality and centrality:
        values = of_selected(choice.centrality)[events].astype(float)
        if (huge := abs(values) / centrality.bin_width > 2.0**52).any():
            place = int(huge.argmax())
            raise DataError(
                f"{chunk.locate(events[place])}: centrality.by is {values[place]:g}, too large for its bin_width."
            )
        bins[events] = _fine_bins(values, centrality)
    blocks = np.zeros(len(events), np.int64)
    if choice.blocks > 1:
        stream = scramble(np.array([salt]) + choice.seed)
        blocks = (scramble(chunk.entries[events].astype(np.uint64) + stream) % np.uint64(choice.blocks)).astype(
            np.int64
        )
    grouping = Grouping(chunk.size, events, bins[events], blocks, None if weights is None else weights[events])
    return SelectedEvents(mask, bins, grouping, tally)


def _fine_bins(values: Array, centrality: CentralitySettings) -> Array:
    top, bottom = centrality.width_ratio
    bins = np.floor(values * bottom / top)
    if centrality.bin_width != 1:  # the division can round a value across an edge
        bins += values >= (bins + 1) * top / bottom
        bins -= values < bins * top / bottom
    return bins.astype(np.int64)


def outside_classes(events: SelectedEvents, centrality: CentralitySettings | None) -> Array | None:
    """The events in no class, where that is known before all events are read."""
    ranges = centrality.bin_ranges() if centrality else None
    if ranges is None:
        return None
    grouping = events.grouping
    inside = np.logical_or.reduce([(low <= grouping.bins) & (grouping.bins < high) for low, high in ranges.values()])
    return None if inside.all() else np.isin(events.bins, grouping.bins[~inside])


def select_tracks(frame: Frame, variant: Variant, events: SelectedEvents) -> tuple[dict[str, Tracks], Counter[str]]:
    """The tracks of each species, and the cut flow."""
    tally: Counter[str] = Counter()
    passing = np.zeros(0, bool)
    if variant.anchor is not None:
        tally["tracks/unassigned"], tally["tracks/read"] = frame.chunk.unassigned, int(frame.offsets[-1])
        passing = frame.remember(
            ("in events", variant.events.key, variant.anchor), lambda: tracks_of_events(events.mask, frame.offsets)
        )
        tally["tracks/in_events"] = int(np.count_nonzero(passing))
        for place, cut in enumerate(variant.track_cuts):
            passing = passing & truth(frame.per_track(cut).data)
            tally[f"tracks/cut/{place}"] = int(np.count_nonzero(passing))
        for cut in variant.track_cuts:
            frame.require_finite(cut, frame.per_track(cut), lambda: passing)

    masks = {name: _membership(frame, s.select, passing) for name, s in variant.species.items() if s.count is None}
    tracks = {}
    for name, species in variant.species.items():

        def select(species: Species = species) -> Tracks:
            if species.count is None:
                return Tracks.passing(frame, passing, masks[species.name])
            return Tracks.counted(frame, _counts(frame, species.count, events.mask))

        tracks[name] = frame.remember(("tracks", variant.track_keys[name]), select).in_frame(frame)
        tally[f"species/{name}/selected"] = tracks[name].count()
    _check_overlaps(frame, variant, masks, passing)
    _check_nested_counts(variant, tracks)
    return tracks, tally


def _membership(frame: Frame, conditions: Sequence[Expression], passing: Array) -> Array:
    values = [frame.per_track(condition) for condition in conditions]
    masks = [truth(value.data) for value in values]
    if any(value.tainted is not None for value in values):
        # A track that has passed the cuts must not fall out of every species because of a NaN.
        rejections = (~mask if v.tainted is None else ~mask & ~v.tainted for v, mask in zip(values, masks, strict=True))
        undecided = passing & ~functools.reduce(operator.or_, rejections)
        for condition, value in zip(conditions, values, strict=True):
            frame.require_finite(condition, value, lambda: undecided)
    return functools.reduce(operator.and_, masks) if masks else passing


def _counts(frame: Frame, expression: Expression, selected: Array) -> Array:
    value = frame.per_event(expression)
    frame.require_finite(expression, value, lambda: selected)
    counts = np.where(selected, value.data, 0).astype(float)
    if (wrong := (counts < 0) | (counts != np.floor(counts)) | (counts > 2.0**52)).any():
        event = int(wrong.argmax())
        raise DataError(
            f'{frame.chunk.locate(event)}: "{expression.text}" ({expression.where}) is {counts[event]:g}. '
            "A count must be a whole number, 0 or more."
        )
    return counts


def _check_overlaps(frame: Frame, variant: Variant, masks: dict[str, Array], passing: Array) -> None:
    def require_none(wrong: Array, message: str) -> None:
        if (wrong := wrong & passing).any():
            raise DataError(f"{frame.chunk.locate(frame.event_of(int(wrong.argmax())))}: a track {message}")

    for first, second in itertools.combinations(masks, 2):
        if first in variant.species[second].ancestors:
            require_none(
                masks[second] & ~masks[first],
                f'is a "{second}" but no "{first}", though the config says that {second} is within {first}. '
                f"Add the conditions of {first} to species.{second}.select.",
            )
        elif shared := next((m for m in variant.measurements if {first, second} <= set(m.species)), None):
            require_none(
                masks[first] & masks[second],
                f'falls in both "{first}" and "{second}", which "{shared.name}" uses together. Make their '
                'selections exclusive or, if one is a subset of the other, say so with "within".',
            )


def _check_nested_counts(variant: Variant, tracks: dict[str, Tracks]) -> None:
    def per_event(name: str) -> Array:
        own = tracks[name]
        return np.bincount(own.index, own.multiplicity, len(own.starts) - 1)

    for outer, species in variant.species.items():
        inner = [name for name, other in variant.species.items() if other.ancestors[-1:] == (outer,)]
        if species.count and inner and (wrong := sum(map(per_event, inner)) > per_event(outer)).any():
            where = tracks[outer].frame.chunk.locate(int(wrong.argmax()))
            raise DataError(f'{where}: the count of {" plus ".join(inner)} exceeds that of "{outer}", which holds it.')
