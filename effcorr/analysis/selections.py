"""The one way through chunks of events: `run`, `--per-event`, `closure`, `simulate` and `make-map` all take it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from effcorr.analysis.model import Variant
from effcorr.analysis.overlaps import check_nested_counts, check_overlaps
from effcorr.detector.species import DetectedTracks, detect
from effcorr.events.chunk import Chunk
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.selection.cutflow import CutFlow, SpeciesCounts
from effcorr.selection.events import SelectedEvents, UnclassifiedEvents, outside_classes, select_events
from effcorr.selection.tracks import Tracks, counted_tracks, cut_tracks, species_mask, species_tracks


@dataclass(frozen=True)
class Selection:
    """What one variant takes from one chunk. Everything is computed when first asked for, and kept by the scope."""

    scope: ChunkScope
    variant: Variant

    @property
    def chunk(self) -> Chunk:
        return self.scope.chunk

    @property
    def events(self) -> SelectedEvents:
        return select_events(self.scope, self.variant.events)

    @property
    def tracks(self) -> dict[str, Tracks]:
        """The selected tracks of each species."""
        return _select_tracks(self.scope, self.variant)

    def detect(self, tracks: Mapping[str, Tracks] | None = None) -> dict[str, DetectedTracks]:
        """The efficiencies of the selected tracks, or of other `tracks` in their place."""
        if tracks is None:
            tracks = self.tracks
        policy, unclassified = self.variant.policy, self.unclassified_events()
        detected: dict[str, DetectedTracks] = {}
        for name, species in self.variant.species.items():
            ancestors = tuple(detected[outer] for outer in species.ancestors)
            detected[name] = detect(self.scope, species, tracks[name], ancestors, policy, unclassified)
        return detected

    def cutflow(self, detected: Mapping[str, DetectedTracks]) -> CutFlow:
        """The counts of this chunk. They are shared, and must only be added to others."""
        flow = CutFlow(self.events.passed.counts)
        for choice in self.variant.track_choices.values():
            counts = cut_tracks(self.scope, self.events.passed, choice).counts
            if len(self.variant.collections) == 1:
                flow.tracks = counts
            else:
                flow.collections[choice.collection.name] = counts
        for name, tracks in self.tracks.items():
            flow.species[name] = SpeciesCounts(tracks.count(), detected[name].treated, detected[name].map_bias)
        return flow

    def unclassified_events(self) -> UnclassifiedEvents | None:
        """Those in no centrality class, whose faults are deferred. None if no event is known to be."""
        centrality = self.variant.centrality
        classes = centrality.bin_ranges() if centrality else None
        if classes is None:  # there are none, or only all events together decide them
            return None
        return outside_classes(self.scope, self.events, tuple(classes.values()))


def selections(chunks: Iterable[Chunk], variants: Sequence[Variant]) -> Iterator[Selection]:
    """For each chunk, a Selection for each variant. One is valid until the next is asked for.

    Variations reuse what their nominal analysis worked out, and leave nothing behind.
    """
    scan_points: list[list[Variant]] = []
    for variant in variants:
        if variant.is_nominal:
            scan_points.append([])
        scan_points[-1].append(variant)
    for chunk in chunks:
        for nominal, *variations in scan_points:
            with ChunkScope(chunk, nominal.plan) as scope:
                yield Selection(scope, nominal)
                for variant in variations:
                    with scope.nested():
                        yield Selection(scope, variant)
        del chunk  # before the next is read


@once_per_chunk
def _select_tracks(scope: ChunkScope, variant: Variant) -> dict[str, Tracks]:
    events = select_events(scope, variant.events).passed
    tracks, masks = {}, {}
    for name, species in variant.species.items():
        if species.count is not None:
            tracks[name] = counted_tracks(scope, events, species.count)
        else:
            passed = cut_tracks(scope, events, variant.track_choices[name])
            masks[name] = species_mask(scope, passed, species.select)
            tracks[name] = species_tracks(scope, passed, species.select)
    check_overlaps(scope.chunk, variant, masks)
    check_nested_counts(scope.chunk, variant, tracks)
    return tracks
