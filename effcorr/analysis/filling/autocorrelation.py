"""Finds the selected tracks that `centrality.by` counts too, which narrows their distribution in a fine bin.

This follows from the expression and the tracks, and not from the cumulants, as particles can be narrower than Poisson
in truth. What a stored branch such as `refmult` has counted cannot be known.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from effcorr.analysis.model import Variant
from effcorr.arrays import Array
from effcorr.expressions.evaluation import per_row
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.tree import Branch, Expression, Node, Operation, Reduction, Single
from effcorr.selection.events import select_events
from effcorr.selection.tracks import TrackChoice, Tracks, cut_tracks, species_tracks


def tracks_in_centrality(scope: ChunkScope, variant: Variant, name: str, tracks: Tracks) -> int:
    """Return how many of the selected `tracks` of a species change the centrality variable."""
    by, species = variant.events.centrality, variant.species[name]
    if by is None:
        return 0
    if species.count is None:
        return _rows_in_centrality(scope, by, tracks)
    node = species.count.node
    if isinstance(node, Reduction) and node.function == "count":
        all_rows = cut_tracks(scope, select_events(scope, variant.events).passed, TrackChoice(node.over, {}))
        condition = replace(species.count, typed=node.arguments[0])
        return _rows_in_centrality(scope, by, species_tracks(scope, all_rows, (condition,)))
    signs = _signs_in(by)
    counts = filter(None, (variant.species[holder].count for holder in (name, *species.ancestors)))
    added = [term for count in counts for term, sign in _terms(count.node, through_functions=False) if sign > 0]
    return tracks.count() if any(signs[term] > 0 for term in added) else 0


def _signs_in(by: Expression) -> Counter[Node]:
    """Return how often the centrality adds each of its terms, less how often it subtracts it.

    To subtract the analysed tracks from a multiplicity is sound. If nothing is added, the variable is only reversed.
    """
    signs: Counter[Node] = Counter()
    for term, sign in _terms(by.node, through_functions=True):
        signs[term] += sign
    return signs if +signs else -signs


def _terms(node: Node, through_functions: bool, sign: int = 1) -> Iterator[tuple[Node, int]]:
    """Yield the branches and reductions that a value adds up, with their signs, and perhaps those within functions."""
    function = node.function if isinstance(node, Operation) else None
    if isinstance(node, Branch | Reduction):
        yield node, sign
    elif through_functions or function in ("+", "-", "neg", "int"):
        for position, child in enumerate(node.arguments):
            is_subtracted = function == "neg" or (function == "-" and position == 1)
            yield from _terms(child, through_functions, -sign if is_subtracted else sign)


@once_per_chunk
def _rows_in_centrality(scope: ChunkScope, by: Expression, tracks: Tracks) -> int:
    """Return how many of the tracks `by` counts or sums over. One that it adds and takes off again is not counted."""
    collection = tracks.collection
    assert collection is not None
    counters = (collection.name, f"n{collection.branch}")  # the branches that hold the number of its rows
    times_counted: Array | int = 0
    for term, sign in _signs_in(by).items():
        if isinstance(term, Branch) and term.level is Single.PER_EVENT and term.name in counters:
            times_counted += sign
        elif isinstance(term, Reduction) and term.function in ("count", "sum"):
            other_table = (term.over.joined or collection.joined) and term.over.name != collection.name
            if other_table or not np.array_equal(term.over.offsets(scope.chunk), collection.offsets(scope.chunk)):
                continue
            arguments = [per_row(scope, replace(by, typed=node), term.over).data for node in term.arguments]
            times_counted += sign * np.logical_and.reduce([values[tracks.index] != 0 for values in arguments])
    if isinstance(times_counted, int):
        return len(tracks) if times_counted > 0 else 0
    return int(np.count_nonzero(times_counted > 0))
