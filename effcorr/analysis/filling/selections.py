"""What each variant takes from a chunk of events: its events, the tracks of each species, and their efficiencies.

`run`, `--per-event`, `closure`, `simulate` and `make-map` all go through here.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from effcorr.analysis.filling.autocorrelation import tracks_in_centrality
from effcorr.analysis.model import Variant
from effcorr.arrays import Array
from effcorr.detector import DetectedTracks, detect
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.selection import CutFlow, SpeciesCounts
from effcorr.selection.events import SelectedEvents, UnclassifiedEvents, outside_classes, select_events
from effcorr.selection.tracks import Tracks, counted_tracks, cut_tracks, species_mask, species_tracks


@dataclass(frozen=True)
class Selection:
    """What one variant takes from one chunk. Everything is computed when first asked for, and kept by the scope."""

    scope: ChunkScope
    variant: Variant

    @property
    def chunk(self) -> Chunk:
        """All events that were read."""
        return self.scope.chunk

    @property
    def events(self) -> SelectedEvents:
        """The events that pass the cuts, with their fine bins and blocks."""
        return select_events(self.scope, self.variant.events)

    @property
    def tracks(self) -> dict[str, Tracks]:
        """The selected tracks of each species."""
        return _select_tracks(self.scope, self.variant)

    def detect(self, tracks: Mapping[str, Tracks] | None = None) -> dict[str, DetectedTracks]:
        """Return each species' tracks with their efficiencies. These are the selected ones, unless others are given."""
        if tracks is None:
            tracks = self.tracks
        policy, unclassified = self.variant.policy, self.unclassified_events()
        detected: dict[str, DetectedTracks] = {}
        for name, species in self.variant.species.items():
            ancestors = tuple(detected[outer] for outer in species.ancestors)
            detected[name] = detect(self.scope, species, tracks[name], ancestors, policy, unclassified)
        return detected

    def cutflow(self, detected: Mapping[str, DetectedTracks]) -> CutFlow:
        """Return the cut flow of this chunk. Variants share its parts, so it must not be changed."""
        flow = CutFlow(self.events.passed.counts, fractional=self.events.fractional)
        for choice in self.variant.track_choices.values():
            counts = cut_tracks(self.scope, self.events.passed, choice).counts
            if len(self.variant.collections) == 1:
                flow.tracks = counts
            else:
                flow.collections[choice.collection.name] = counts
        policy, grouping = self.variant.policy, self.events.grouping
        for name, tracks in self.tracks.items():
            found = detected[name]
            species = flow.species[name] = SpeciesCounts(tracks.count(), found.treated, found.map_bias)
            species.in_centrality = tracks_in_centrality(self.scope, self.variant, name, tracks)
            if self.variant.centrality and "drop" in (policy.outside, policy.too_low):  # merge may yet add pile-up
                kept = found.tracks.per_event()
                species.kept_by_bin = grouping.count_by_bin(kept)
                species.dropped_by_bin = grouping.count_by_bin(tracks.per_event() - kept)
        return flow

    def unclassified_events(self) -> UnclassifiedEvents | None:
        """Return the events that are in no centrality class, where a fault need not stop the run. None if unknown."""
        centrality = self.variant.centrality
        classes = centrality.bin_ranges() if centrality else None
        if classes is None:  # there are no classes, or they are percentiles, which only all events together decide
            return None
        return outside_classes(self.scope, self.events, tuple(classes.values()))


def selections(chunks: Iterable[Chunk], variants: Sequence[Variant]) -> Iterator[Selection]:
    """Yield a Selection for each chunk and each variant. One is valid until the next is asked for.

    A variation reuses what its nominal analysis has worked out. What it adds to that is freed when it is done.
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
        del chunk  # free it before the next is read


@once_per_chunk
def _select_tracks(scope: ChunkScope, variant: Variant) -> dict[str, Tracks]:
    """Return the tracks of each species that pass the cuts, in the events that pass theirs."""
    events = select_events(scope, variant.events).passed
    tracks, masks = {}, {}
    for name, species in variant.species.items():
        if species.count is not None:
            tracks[name] = counted_tracks(scope, events, species.count)
        else:
            passed = cut_tracks(scope, events, variant.track_choices[name])
            masks[name] = species_mask(scope, passed, species.select)
            tracks[name] = species_tracks(scope, passed, species.select)
    _check_overlaps(scope.chunk, variant, masks)
    _warn_of_double_counting(scope, variant, masks)
    _check_nested_counts(scope.chunk, variant, tracks)
    return tracks


def _check_overlaps(chunk: Chunk, variant: Variant, masks: Mapping[str, Array]) -> None:
    """Raise DataError unless each species lies within its outer one, and apart from any that is counted with it."""

    def require_none(wrong: Array, message: str) -> None:
        if wrong.any():
            event = collection.event_of(chunk, int(wrong.argmax()))
            raise DataError(f"{chunk.locate(event)}: a track {message}")

    unweighted = [name for name in masks if not variant.species[name].sweight]
    for first, second in itertools.combinations(unweighted, 2):
        collection = variant.track_choices[first].collection
        if collection != variant.track_choices[second].collection:
            continue
        using_both = [used.name for used in variant.measurements if {first, second} <= set(used.species)]
        if first in variant.species[second].ancestors:
            require_none(
                masks[second] & ~masks[first],
                f'is a "{second}" but no "{first}", though the config says that {second} is within {first}. '
                f"Add the conditions of {first} to species.{second}.select.",
            )
        elif using_both:
            require_none(
                masks[first] & masks[second],
                f'falls in both "{first}" and "{second}", which "{using_both[0]}" uses together. Make their '
                'selections exclusive or, if one is a subset of the other, say so with "within".',
            )
        elif {first, second} <= set(variant.in_multiplicity) and not variant.species[second].ancestors:
            require_none(
                masks[first] & masks[second],
                f'falls in both "{first}" and "{second}", so it would count twice in the multiplicity of '
                'correlated_losses. Make their selections exclusive, or say with "within" that one holds the other.',
            )


def _warn_of_double_counting(scope: ChunkScope, variant: Variant, masks: Mapping[str, Array]) -> None:
    """Warn if two species of a measurement share a track, and only one has an sweight, or both have the same."""
    for measurement in variant.measurements:
        for first, second in itertools.permutations((variant.species[name] for name in measurement.species), 2):
            if first.sweight and not second.sweight:
                remedy = f'Give "{second.name}" an sweight too'
            elif first.sweight and first.sweight == second.sweight and first.name < second.name:
                remedy = "They have the same sweight, and so are one kind. Give each the weights of its own kind"
            else:
                continue
            if first.count or second.count:
                overlap = first.count == second.count
            else:
                collections = [variant.track_choices[species.name].collection for species in (first, second)]
                overlap = collections[0] == collections[1] and bool((masks[first.name] & masks[second.name]).any())
            if overlap:
                scope.remarks.doubts.add(
                    f'"{measurement.name}" counts tracks twice, as "{first.name}" and as "{second.name}", so its '
                    f"cumulants are wrong. {remedy}, or make their selections exclusive."
                )


def _check_nested_counts(chunk: Chunk, variant: Variant, tracks: Mapping[str, Tracks]) -> None:
    """Raise DataError if, in a tree of counts, the species within another add up to more than it."""
    for outer, species in variant.species.items():
        inner = [name for name, other in variant.species.items() if other.ancestors[-1:] == (outer,)]
        if not (species.count and inner):
            continue
        wrong = sum(tracks[name].per_event() for name in inner) > tracks[outer].per_event()
        if wrong.any():
            entry = chunk.locate(int(wrong.argmax()))
            raise DataError(f'{entry}: the count of {" plus ".join(inner)} exceeds that of "{outer}", which holds it.')
