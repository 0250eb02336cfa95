"""Which entries of which files a state holds, so that none is lost or counted twice unnoticed."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from fractions import Fraction

from effcorr.errors import DataError, listing
from effcorr.events.filelist import same_file_message
from effcorr.files import values_without_secrets, without_secrets

Span = tuple[int, int]


@dataclass(frozen=True)
class FileCoverage:
    """The entries of one file that were read."""

    #: as it was listed, which may include the name of a tree
    path: str
    tree: str
    entries: int
    #: sorted [start, stop) that neither overlap nor touch
    spans: tuple[Span, ...]
    #: the name and the digest of each friend file
    friends: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        # States of effcorr 0.1.0 hold URLs in full.
        object.__setattr__(self, "path", without_secrets(self.path))

    @property
    def covered(self) -> int:
        """The number of entries that were read."""
        return sum(stop - start for start, stop in self.spans)

    def has_friends(self, friends: tuple[tuple[str, str], ...]) -> bool:
        """Return whether it was read with these friend files, under any names."""
        return [content for _, content in self.friends] == [content for _, content in friends]

    def gaps(self, start: int, stop: int) -> list[Span]:
        """Return the parts of [start, stop) that were not read."""
        edges = [0, *itertools.chain(*self.spans), self.entries]
        unread = zip(edges[::2], edges[1::2], strict=True)
        clipped = [(max(low, start), min(high, stop)) for low, high in unread]
        return [(low, high) for low, high in clipped if low < high]

    def joined(self, other: FileCoverage) -> FileCoverage:
        """Return the entries of both parts of one file. Raises DataError if the two overlap."""
        spans: list[Span] = []
        for start, stop in sorted(self.spans + other.spans):
            if spans and start < spans[-1][1]:
                if self.path != other.path:
                    raise DataError(same_file_message(self.path, other.path))
                last = min(stop, spans[-1][1]) - 1
                raise DataError(f"entries {start} to {last} of {self.path} would be counted twice.")
            if start >= stop:
                continue
            if spans and start == spans[-1][1]:
                spans[-1] = (spans[-1][0], stop)
            else:
                spans.append((start, stop))
        return replace(self, spans=tuple(spans))


@dataclass
class Coverage:
    """What was read, skipped and left undone."""

    #: by "digest of the file:digest of its trees", which is the same under any name
    files: dict[str, FileCoverage] = field(default_factory=dict)
    #: the reason, by path
    skipped: dict[str, str] = field(default_factory=dict)
    #: the finished shards (index, count), by the digest of the file list that they divide
    shards: dict[str, list[Span]] = field(default_factory=dict)
    #: whether a run ended before its share did, through --max-events or a signal
    stopped_early: bool = False

    def __post_init__(self) -> None:
        self.skipped = values_without_secrets(self.skipped)

    def add(self, other: Coverage) -> None:
        """Add what another run has read. If the two overlap, this raises DataError and changes nothing."""
        self.require_same_friends(other)
        joined = {key: self.files[key].joined(file) for key, file in other.files.items() if key in self.files}
        self.files |= other.files | joined
        self.skipped |= other.skipped
        for file_list, shards in other.shards.items():
            self.shards.setdefault(file_list, []).extend(shards)
        self.stopped_early |= other.stopped_early

    def require_same_friends(self, other: Coverage) -> None:
        """Raise DataError unless all parts of a file were read with the same friend files."""
        for identity, file in other.files.items():
            ours = self.files.get(identity, file)
            if not ours.has_friends(file.friends):
                first, second = (listing(name for name, _ in part.friends) for part in (ours, file))
                raise DataError(
                    f"{file.path} was read with friend files that differ in content: {first}, and then {second}."
                )

    def require_distinct_trees(self) -> None:
        """Raise DataError if one file was read both with a pattern of trees and with a tree that matches it."""
        by_content: dict[str, list[FileCoverage]] = {}
        for identity, file in self.files.items():
            by_content.setdefault(identity.partition(":")[0], []).append(file)
        for files in by_content.values():
            for wide, narrow in itertools.permutations(files, 2):
                if fnmatchcase(narrow.tree, wide.tree):
                    raise DataError(f"{wide.tree} of {wide.path} takes in {narrow.path}, which would be counted twice.")

    def still_skipped(self) -> dict[str, str]:
        """Return the reason for each skipped file that no other run has read whole, by path."""
        whole = {file.path for file in self.files.values() if file.covered == file.entries}
        return {path: why for path, why in sorted(self.skipped.items()) if path not in whole}

    def missing(self) -> list[str]:
        """Return a phrase for each part of the input that is known to be missing."""
        found = [_missing_shards(shards) for shards in self.shards.values() if not _fit_together(shards)]
        if self.stopped_early:
            found.append("a run stopped before the end of its input (--max-events, or an unfinished checkpoint)")
        if found:  # these explain the gaps in the files
            return found
        for file in self.files.values():
            gaps = file.gaps(0, file.entries)
            if gaps:
                spans = listing((f"{start} to {stop - 1}" for start, stop in gaps), 3)
                why = ", which another job skipped as bad" if file.path in self.skipped else ""
                found.append(f"entries {spans} of {file.path} are missing{why}")
        return found


def _fit_together(shards: list[Span]) -> bool:
    """Return whether the shards (index, count) make up their file list, as 0/2, 2/4 and 3/4 do.

    Each inner boundary must end as many shards as it starts.
    """
    boundaries: Counter[Fraction] = Counter()
    for index, count in shards:
        boundaries[Fraction(index, count)] += 1
        boundaries[Fraction(index + 1, count)] -= 1
    return not any(excess for boundary, excess in boundaries.items() if 0 < boundary < 1)


def _missing_shards(shards: list[Span]) -> str:
    """Return a phrase that says what is wrong with shards that do not fit together."""
    counts = {count for _, count in shards}
    have = {index for index, _ in shards}
    if len(counts) > 1 or len(have) < len(shards):
        return f"the shards {listing(f'{i}/{n}' for i, n in sorted(shards))} do not add up to their file list"
    count = counts.pop()
    lacking = [f"{index}/{count}" for index in range(count) if index not in have]
    if len(lacking) == 1:
        return f"shard {lacking[0]} is missing"
    return f"the shards {listing(lacking)} are missing"
