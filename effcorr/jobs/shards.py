"""Divides a list of files into equal shares, without opening any."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from effcorr.events.filelist import InputFile


@dataclass(frozen=True)
class Portion:
    """The part of a file between two fractions of its entries."""

    file: InputFile
    low: Fraction
    high: Fraction

    def span(self, entries: int) -> tuple[int, int]:
        """Return the portion's entries [start, stop) in a file of this many entries."""
        return int(self.low * entries), int(self.high * entries)


def file_weights(files: Sequence[InputFile]) -> list[int]:
    """Return the size of each file in bytes, as a measure of its work. A URL counts as the average file."""
    sizes = [file.size for file in files if file.size is not None]
    average = sum(sizes) // len(sizes) if sizes else 1
    return [max(1, average if file.size is None else file.size) for file in files]


def share_of(files: Sequence[InputFile], index: int, count: int) -> list[Portion]:
    """Lay the files end to end by size, and return the portions in the index-th of `count` equal lengths."""
    weights = file_weights(files)
    low = Fraction(sum(weights) * index, count)
    high = Fraction(sum(weights) * (index + 1), count)
    portions = []
    start = 0
    for file, weight in zip(files, weights, strict=True):
        overlap_low, overlap_high = max(low, Fraction(start)), min(high, Fraction(start + weight))
        if overlap_low < overlap_high:
            portions.append(Portion(file, (overlap_low - start) / weight, (overlap_high - start) / weight))
        start += weight
    return portions
