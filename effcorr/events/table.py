"""A TTree or RNTuple as named columns that are read piece by piece."""

from __future__ import annotations

import functools
import itertools
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from effcorr.errors import BadFileError, listing
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.members import (
    ALL,
    MemberError,
    Step,
    column_type,
    dimensions,
    follow,
    indices_among,
    split_steps,
    without_indices,
)
from effcorr.events.packed import PackedColumn
from effcorr.files.remote.connection import Range
from effcorr.files.root import RootFile, reading

#: of an array whose nested forms are offered
_MOST_DIMENSIONS = 4


@dataclass(frozen=True)
class Field:
    """A name, resolved to a branch and the way from there to numbers."""

    table: Table
    name: str
    branch: Any
    steps: tuple[Step, ...]
    type: ColumnType
    #: the name with the branch's whole path, which is the same however the config abbreviates it
    full_name: str = ""

    @property
    def label(self) -> str:
        """The subject of a message about reading it."""
        return f'{self.table.origin}, branch "{self.name}",'

    def pieces(self, start: int, stop: int) -> Iterator[Column]:
        """Consecutive columns that cover the entries [start, stop)."""
        with reading(self.label):
            left = stop - start
            for column in self.table.pieces(self, start, stop):
                column.check(self.type)
                left -= len(column)
                if left < 0:
                    break
                yield column
            if left:
                raise ValueError(f"found {stop - start - left} entries in place of {stop - start}")

    def packed_pieces(self, start: int, stop: int) -> Iterator[Column | PackedColumn]:
        """The same, where some may be left to be unpacked as they are joined."""
        return self.pieces(start, stop)

    def whole(self, start: int, stop: int) -> Column:
        """One column of the entries [start, stop)."""
        if start == stop:
            return Column.empty(self.type)
        return self.table.whole(self, start, stop)


class Table(ABC):
    """`branches` holds whatever a subclass reads numbers from, by its full path."""

    def __init__(self, file: RootFile, path: str, entries: int, branches: dict[str, Any]) -> None:
        self.file = file
        self.path = path
        self.origin = f"{file.location}:{path}"
        self.name = path.rpartition("/")[2].partition(";")[0]
        self.entries = entries
        if not branches:
            raise BadFileError(f"{self.origin} has no branches.")
        self._branches = branches
        self._paths_by_name: dict[str, list[str]] = {}
        for full_path in branches:
            for name in _names_of(full_path):
                self._paths_by_name.setdefault(name, []).append(full_path)

    @abstractmethod
    def cluster_edges(self) -> list[int]:
        """The entries at which reading can start without inflating anything twice."""

    @abstractmethod
    def pieces(self, field: Field, start: int, stop: int) -> Iterator[Column]:
        """Consecutive columns that cover the entries [start, stop)."""

    def whole(self, field: Field, start: int, stop: int) -> Column:
        """One column of the entries [start, stop), which are at least one."""
        return Column.join(list(field.pieces(start, stop)))

    def byte_ranges(self, field: Field, start: int, stop: int) -> list[list[Range]]:
        """What `pieces` will read from the file, in lanes that are each in order. Remote files fetch it ahead."""
        return []

    @abstractmethod
    def _field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        """Raises MemberError if the steps lead to no numbers that can be read."""

    @abstractmethod
    def _describe(self, name: str, branch: Any) -> Iterator[tuple[str, ColumnType | str]]:
        """`describe` for one branch. May raise MemberError."""

    def field(self, name: str) -> Field | None:
        """None if the table has no such branch. Raises MemberError if it has, and the name gives no numbers."""
        return self._find(name, self._paths_by_name)

    def member(self, name: str) -> Field | None:
        """Like `field`, for a name without its leading parts: `pt` for `Track.pt`."""
        return self._find(name, self._paths_by_ending)

    def field_at(self, name: str, path: str, steps: tuple[Step, ...]) -> Field:
        """For the branch of this full path. Raises MemberError if the steps lead to no numbers."""
        return self._field(name, self._branches[path], steps)

    def describe_at(self, name: str, path: str) -> Iterator[tuple[str, ColumnType | str]]:
        """`describe` for the branch of this full path. May raise MemberError."""
        return self._describe(name, self._branches[path])

    @functools.cached_property
    def _paths_by_ending(self) -> dict[str, list[str]]:
        paths: dict[str, list[str]] = {}
        for path in self._branches:
            parts = dotted(path).split(".")
            for first in range(1, len(parts)):
                paths.setdefault(".".join(parts[first:]), []).append(path)
        return paths

    def _find(self, name: str, paths_by_name: dict[str, list[str]]) -> Field | None:
        ends = [len(name), *(match.start() for match in reversed(list(re.finditer(r"[.\[]", name))))]
        for end in ends:
            paths = paths_by_name.get(name[:end])
            if paths:
                paths = [path for path in paths if without_indices(path) == name[:end]] or paths
                if len(paths) > 1:
                    raise MemberError(f"several branches have that name: {listing(map(dotted, paths))}.")
                field = self.field_at(name, paths[0], split_steps(name[end:]))
                return _with_full_name(field, dotted(paths[0]) + name[end:])
        return None

    def names(self) -> list[str]:
        """Each branch under its shortest unique name."""
        unique = ([n for n in _names_of(path) if self._paths_by_name[n] == [path]] for path in self._branches)
        return [min(names, key=len, default=dotted(path)) for names, path in zip(unique, self._branches, strict=True)]

    def describe(self, containing: str = "") -> Iterator[tuple[str, ColumnType | str]]:
        """Every name that gives numbers, with its type, and for any other branch the reason why not.

        Only branches whose whole name has the text `containing` are looked at.
        """
        for name, path in zip(self.names(), self._branches, strict=True):
            if containing not in dotted(path):
                continue
            try:
                yield from self.describe_at(name, path)
            except MemberError as error:
                yield name, str(error)

    def offers(self) -> Iterator[tuple[str, ColumnType | str]]:
        """`describe`, with the further ways to name each nested array."""
        for name, kind in self.describe():
            yield name, kind
            if "[0]" in name:
                yield from self._nested_forms(without_indices(name))

    def _nested_forms(self, name: str) -> Iterator[tuple[str, ColumnType]]:
        whole = self._type_if_readable(name)
        if whole is None or not whole.nested:
            return
        yield name, whole
        for further in range(1, _MOST_DIMENSIONS):
            firsts = "[0]" * further
            forms = {form: self._type_if_readable(form) for form in (f"{name}[:]{firsts}", f"{name}{firsts}[:]")}
            yield from ((form, kind) for form, kind in forms.items() if kind)
            if any(forms.values()):  # that is its number of dimensions
                return

    def _type_if_readable(self, name: str) -> ColumnType | None:
        try:
            field = self.field(name)
        except MemberError:
            return None
        return field.type if field else None


def _with_full_name(field: Field, full_name: str) -> Field:
    """One inner array of a nested one is a collection of its own."""
    kind = field.type
    if ALL in field.steps and indices_among(field.steps)[0] != ALL:
        kind = replace(kind, collection=full_name)
    return replace(field, type=kind, full_name=full_name)


def describe_members(name: str, array: Any) -> Iterator[tuple[str, ColumnType | str]]:
    """The name of each member within an array, with its type or the reason why it has none."""
    sizes, _ = dimensions(array)
    if len(sizes) > 1:
        yield from describe_members(f"{name}[0]", follow(array, (0,)))
    elif array.fields:
        for member in array.fields:
            if not member.startswith("@"):
                yield from describe_members(f"{name}.{member}", array[member])
    else:
        try:
            yield name, column_type(array)
        except MemberError as error:
            yield name, str(error)


def dotted(path: str) -> str:
    """event/fParticles/fParticles.fPx as event.fParticles.fPx"""
    parts = [part.rstrip(".") for part in without_indices(path).split("/")]
    kept = [part for part, inner in itertools.pairwise([*parts, ""]) if not inner.startswith(f"{part}.")]
    return ".".join(kept)


def _names_of(path: str) -> list[str]:
    """The ways to name a branch: by its path or any tail of it, or by its top branch and its own name."""
    parts = path.split("/")
    names = [dotted("/".join(parts[first:])) for first in range(len(parts))]
    return list(
        dict.fromkeys([*names, dotted(f"{parts[0]}/{parts[-1]}") if parts[1:] else names[0], without_indices(path)])
    )
