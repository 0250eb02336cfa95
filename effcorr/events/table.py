"""A TTree or RNTuple as named columns that are read piece by piece."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import awkward as ak
import uproot

from effcorr.errors import BadFileError, listing, reason
from effcorr.events.baskets import plain_numbers, read_basket
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.members import MemberError, Step, column_type, dimensions, follow, split_steps, to_column
from effcorr.events.packed import interpretation_of
from effcorr.files.root import RootFile, reading

TABLE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
_GROUP_BYTES = 2 << 20


@dataclass(frozen=True)
class Field:
    """A name, resolved to a branch and the way from there to numbers."""

    table: Table
    name: str
    branch: Any
    steps: tuple[Step, ...]
    type: ColumnType

    def pieces(self, start: int, stop: int) -> Iterator[Column]:
        """Consecutive columns that cover the entries [start, stop)."""
        with reading(f'{self.table.origin}, branch "{self.name}",'):
            table = self.table
            how = {} if table.is_ntuple else {"interpretation": interpretation_of(self.branch)}
            fast = how and not self.steps and plain_numbers(how["interpretation"])
            edges = table.cluster_edges if table.is_ntuple else self.branch.entry_offsets
            place = bisect.bisect_right(edges, start) - 1
            while start < stop:
                column = read_basket(table.file, self.branch, how["interpretation"], place) if fast else None
                if column is None:
                    after = self._group_end(edges, place)
                    first, last = start, min(stop, int(edges[after]))
                    array = self.branch.array(entry_start=first, entry_stop=last, array_cache=None, **how)
                    column = to_column(follow(array, self.steps), self.type)
                else:
                    after = place + 1
                    first, last = int(edges[place]), int(edges[after])
                if len(column) != last - first:
                    raise ValueError(f"found {len(column)} entries in place of {last - first}")
                yield column.part(start - first, min(stop, last) - first)
                start, place = last, after

    def _group_end(self, edges: list[int], place: int) -> int:
        """uproot has a high cost per call, so it gets small baskets several at a time."""
        if self.table.is_ntuple:
            return place + 1
        size, after = 0, place
        while after < len(edges) - 1 and size < _GROUP_BYTES:
            size += max(self.branch.basket_compressed_bytes(after), int(self.branch.member("fBasketSize")))
            after += 1
        return after


class Table:
    def __init__(self, file: RootFile, path: str) -> None:
        self.file, self.path, self.origin = file, path, f"{file.location}:{path}"
        self.name = path.rpartition("/")[2].partition(";")[0]
        self._tree = file.get(path)
        with reading(self.origin):
            self.is_ntuple = not isinstance(self._tree, uproot.behaviors.TTree.TTree)
            self.entries = int(self._tree.num_entries)
            branches = dict(self._tree.iteritems(recursive=True))
        if not branches:
            raise BadFileError(f"{self.origin} has no branches.")
        self._branches: dict[str, Any] = {}
        self._paths_by_name: dict[str, list[str]] = {}
        for full_path, branch in branches.items():
            if self.is_ntuple or not branch.branches:
                self._branches[full_path] = branch
                for name in _names_of(full_path):
                    self._paths_by_name.setdefault(name, []).append(full_path)

    @cached_property
    def cluster_edges(self) -> list[int]:
        """The entries at which reading can start without inflating anything twice."""
        with reading(self.origin):
            if self.is_ntuple:
                return [*(int(cluster.num_first_entry) for cluster in self._tree.cluster_summaries), self.entries]
            step = int(self._tree.member("fAutoFlush", none_if_missing=True) or 0)
            return [*range(0, self.entries, step), self.entries] if step > 0 else [0, self.entries]

    def field(self, name: str) -> Field | None:
        """None if the table has no such branch. Raises MemberError if it has, and the name gives no numbers."""
        ends = [len(name), *(match.start() for match in reversed(list(re.finditer(r"[.\[]", name))))]
        for end in ends:
            if paths := self._paths_by_name.get(name[:end]):
                paths = [path for path in paths if _without_sizes(path) == name[:end]] or paths
                if len(paths) > 1:
                    raise MemberError(f"several branches have that name: {listing(map(_dotted, paths))}.")
                branch, steps = self._branches[paths[0]], split_steps(name[end:])
                self._check_filled(branch)
                return Field(self, name, branch, steps, self._type_of(branch, steps))
        return None

    def names(self) -> list[str]:
        """Each branch under its shortest unique name."""
        unique = ([n for n in _names_of(path) if self._paths_by_name[n] == [path]] for path in self._branches)
        return [min(names, key=len, default=_dotted(path)) for names, path in zip(unique, self._branches, strict=True)]

    def describe(self) -> Iterator[tuple[str, ColumnType | str]]:
        """Every name that gives numbers, with its type, and for any other branch the reason why not."""
        for name, branch in zip(self.names(), self._branches.values(), strict=True):
            try:
                self._check_filled(branch)
                array = self._empty_array(branch)
                if not (self.is_ntuple and array.fields):  # its members are listed in their own right
                    yield from _members(name, array)
            except MemberError as error:
                yield name, str(error)

    def _check_filled(self, branch: Any) -> None:
        if not self.is_ntuple and branch.num_entries < self.entries:
            raise MemberError(f"it was filled for only {branch.num_entries} of the {self.entries} entries.")

    def _type_of(self, branch: Any, steps: tuple[Step, ...]) -> ColumnType:
        if not self.is_ntuple and not steps:  # worth a short cut with thousands of small files
            interpretation = interpretation_of(branch)
            if numbers := plain_numbers(interpretation):
                return ColumnType(numbers.to_dtype.name, numbers is not interpretation)
        return column_type(follow(self._empty_array(branch), steps))

    def _empty_array(self, branch: Any) -> Any:
        try:
            if self.is_ntuple:
                return branch.array(entry_start=0, entry_stop=0)
            return ak.Array(interpretation_of(branch).awkward_form(branch.file).length_zero_array())
        except Exception as error:
            raise MemberError(f"uproot cannot interpret it ({reason(error):.80}).") from error


def _members(name: str, array: Any) -> Iterator[tuple[str, ColumnType | str]]:
    sizes, _ = dimensions(array)
    if len(sizes) > 1:
        yield from _members(f"{name}[0]", follow(array, (0,)))
    elif array.fields:
        for member in array.fields:
            if not member.startswith("@"):
                yield from _members(f"{name}.{member}", array[member])
    else:
        try:
            yield name, column_type(array)
        except MemberError as error:
            yield name, str(error)


def _without_sizes(path: str) -> str:
    return re.sub(r"\[[^\]]*\]", "", path)


def _dotted(path: str) -> str:
    """event/fParticles/fParticles.fPx as event.fParticles.fPx"""
    parts = [part.rstrip(".") for part in _without_sizes(path).split("/")]
    kept = [part for part, inner in itertools.pairwise([*parts, ""]) if not inner.startswith(f"{part}.")]
    return ".".join(kept)


def _names_of(path: str) -> list[str]:
    """The ways to name a branch: by its path or any tail of it, or by its top branch and its own name."""
    parts = path.split("/")
    names = [_dotted("/".join(parts[first:])) for first in range(len(parts))]
    return list(
        dict.fromkeys([*names, _dotted(f"{parts[0]}/{parts[-1]}") if parts[1:] else names[0], _without_sizes(path)])
    )
