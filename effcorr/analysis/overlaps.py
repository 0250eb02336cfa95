"""Checks that the species of a chunk's tracks relate to each other as the config says."""

import itertools
from collections.abc import Mapping

from effcorr.analysis.model import Variant
from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk
from effcorr.selection.tracks import Tracks


def check_overlaps(chunk: Chunk, variant: Variant, masks: Mapping[str, Array]) -> None:
    """A species must lie within its outer one, and apart from any other that is counted with it."""

    def require_none(wrong: Array, message: str) -> None:
        if wrong.any():
            event = collection.event_of(chunk, int(wrong.argmax()))
            raise DataError(f"{chunk.locate(event)}: a track {message}")

    for first, second in itertools.combinations(masks, 2):
        collection = variant.track_choices[first].collection
        if collection != variant.track_choices[second].collection:
            continue
        using_both = [each.name for each in variant.measurements if first in each.species and second in each.species]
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
        elif variant.losses_follow_multiplicity and not variant.species[second].ancestors:
            require_none(
                masks[first] & masks[second],
                f'falls in both "{first}" and "{second}", so it would count twice in the multiplicity of '
                'correlated_losses. Make their selections exclusive, or say with "within" that one holds the other.',
            )


def check_nested_counts(chunk: Chunk, variant: Variant, tracks: Mapping[str, Tracks]) -> None:
    """Where there are only counts, those within a species must not add up to more than it."""
    for outer, species in variant.species.items():
        inner = [name for name, other in variant.species.items() if other.ancestors[-1:] == (outer,)]
        if not (species.count and inner):
            continue
        wrong = sum(tracks[name].per_event() for name in inner) > tracks[outer].per_event()
        if wrong.any():
            entry = chunk.locate(int(wrong.argmax()))
            raise DataError(f'{entry}: the count of {" plus ".join(inner)} exceeds that of "{outer}", which holds it.')
