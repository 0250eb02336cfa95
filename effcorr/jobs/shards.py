"""Divides a list of files into equal shares, without opening any."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from effcorr.events.filelist import InputFile


@dataclass(frozen=True)
class Portion:
    """The part of a file between two fractions of its entries."""

    file: InputFile
    low: Fraction = Fraction(0)
    high: Fraction = Fraction(1)

    @property
    def is_whole(self) -> bool:
        """Whether it is all of the file."""
        return self.high - self.low == 1

    def span(self, entries: int) -> tuple[int, int]:
        """Its entries [start, stop) in a file of this many."""
        return int(self.low * entries), int(self.high * entries)


def file_weights(files: Sequence[InputFile]) -> list[int]:
    """Sizes in bytes, which tell the work in a file without opening it. URLs count as the average file."""
    sizes = [file.size for file in files if file.size is not None]
    average = 1
    if sizes:
        average = sum(sizes) // len(sizes)
    return [max(1, average if file.size is None else file.size) for file in files]


def share_of(files: Sequence[InputFile], index: int, count: int) -> list[Portion]:
    """Lay the files end to end by size, and take the index-th of `count` equal lengths."""
    weights = file_weights(files)
    low, high = (Fraction(sum(weights) * edge, count) for edge in (index, index + 1))
    return [
        Portion(file, max(Fraction(0), (low - start) / weight), min(Fraction(1), (high - start) / weight))
        for file, weight, start in zip(files, weights, itertools.accumulate(weights, initial=0), strict=False)
        if start < high and low < start + weight
    ]
