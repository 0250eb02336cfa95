"""Stretches of bytes in a file, and joining neighbours so that fewer need to be asked for."""

import itertools
from collections.abc import Iterable

#: the first byte and the number of bytes
Range = tuple[int, int]


def joined(ranges: Iterable[Range], spare: int = 0) -> list[Range]:
    """Sorted ranges that cover the given ones. The narrowest gaps are closed, up to `spare` bytes in all.

    >>> joined([(30, 5), (0, 10), (5, 7), (14, 2)], spare=3)
    [(0, 16), (30, 5)]
    """
    starts: list[int] = []
    stops: list[int] = []
    for start, count in sorted(ranges):
        if stops and start <= stops[-1]:
            stops[-1] = max(stops[-1], start + count)
        else:
            starts.append(start)
            stops.append(start + count)
    if not starts:
        return []
    gaps = sorted((starts[place] - stops[place - 1], place) for place in range(1, len(starts)))
    cuts = [0, len(starts)]
    for width, place in gaps:
        spare -= width
        if spare < 0:
            cuts.append(place)
    return [(starts[first], stops[after - 1] - starts[first]) for first, after in itertools.pairwise(sorted(cuts))]
