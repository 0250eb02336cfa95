"""A Table is a TTree or an RNTuple. It resolves a name to a Field, whose numbers are then read piece by piece."""

from __future__ import annotations

import functools
import itertools
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from effcorr.arrays import Array
from effcorr.errors import BadFileError, DataError, listing
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.members import (
    ALL,
    MemberError,
    Step,
    dimensions,
    follow,
    indices_among,
    split_steps,
    without_indices,
)
from effcorr.files.remote.connection import Range
from effcorr.files.root import RootFile, reading

#: `inspect` offers names with [:] for arrays of up to this many dimensions
_MOST_DIMENSIONS = 4

#: a name with its type, or with the reason why it gives no numbers
Description = tuple[str, ColumnType | str]


class ColumnPiece(Protocol):
    """Consecutive entries of one field as a basket or a page holds them, perhaps in the file's byte order.

    A piece can be cut without copying, and `join` then copies the numbers once, straight into the column of a chunk.
    Any Column is such a piece.
    """

    @property
    def offsets(self) -> Array | None: ...

    @property
    def sizes(self) -> Column | None: ...

    def __len__(self) -> int: ...

    def part(self, start: int, stop: int) -> ColumnPiece: ...

    @staticmethod
    def join(parts: Sequence[Any]) -> Column: ...


def join_pieces(pieces: Sequence[ColumnPiece]) -> Column:
    """Return consecutive pieces of one field as one column."""
    return pieces[0].join(pieces)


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

    def stored_pieces(self, start: int, stop: int) -> Iterator[ColumnPiece]:
        """Yield consecutive pieces that cover exactly the entries [start, stop)."""
        with reading(self.label):
            left = stop - start
            for piece in self.table.pieces(self, start, stop):
                if isinstance(piece, Column):
                    piece.check(self.type)
                left -= len(piece)
                if left < 0:
                    break
                yield piece
            if left:
                raise ValueError(f"found {stop - start - left} entries instead of {stop - start}")

    def pieces(self, start: int, stop: int) -> Iterator[Column]:
        """Yield consecutive columns, each of about a basket, that cover the entries [start, stop)."""
        for piece in self.stored_pieces(start, stop):
            yield join_pieces([piece])

    def whole(self, start: int, stop: int) -> Column:
        """Return the entries [start, stop) as one column."""
        if start == stop:
            return Column.empty(self.type)
        return join_pieces(list(self.stored_pieces(start, stop)))


class Table(ABC):
    """A TTree or an RNTuple. `branches` has the full path of each branch, with uproot's description of it."""

    #: whether ROOT has marked the entries as being in another order than those that they were made from
    is_reshuffled = False

    def __init__(self, file: RootFile, path: str, entries: int, branches: Sequence[tuple[str, Any]]) -> None:
        self.file = file
        self.path = path
        self.origin = f"{file.location}:{path}"
        self.name = path.rpartition("/")[2].partition(";")[0]
        self.entries = entries
        if not branches:
            raise BadFileError(f"{self.origin} has no branches.")
        self._branches: dict[str, Any] = {}
        for full_path, branch in branches:
            self._branches.setdefault(full_path, branch)  # ROOT too takes the first of a name
        self._branch_counts = Counter(full_path for full_path, _ in branches)
        #: the names that were asked for and that several branches or leaves have
        self.repeated_names: set[str] = set()
        self._paths_by_name: dict[str, list[str]] = {}
        for full_path in self._branches:
            for name in _names_of(full_path):
                self._paths_by_name.setdefault(name, []).append(full_path)

    @abstractmethod
    def cluster_edges(self) -> list[int]:
        """Return the entries at which reading can start without inflating anything twice."""

    @abstractmethod
    def pieces(self, field: Field, start: int, stop: int) -> Iterator[ColumnPiece]:
        """Yield consecutive pieces that cover the entries [start, stop). They are all of one class."""

    @abstractmethod
    def byte_ranges(self, field: Field, start: int, stop: int) -> list[list[Range]]:
        """Return the bytes that `pieces` will read, as lists that are each read in order, for fetching them ahead."""

    @abstractmethod
    def _field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        """Return the field that the steps lead to within a branch. Raises MemberError if that gives no numbers."""

    @abstractmethod
    def _describe(self, name: str, branch: Any) -> Iterator[Description]:
        """Yield the descriptions of the names within one branch. May raise MemberError."""

    def index_names(self) -> list[str]:
        """Return the branches and aliases that the tree's stored index is computed from, if it has one."""
        return []

    def alias_hints(self) -> dict[str, str]:
        """Return for the name of each alias that the tree stores what to write in a config instead."""
        return {}

    def friend_hints(self) -> dict[str, str]:
        """Return for the name of each friend that the tree stores what to write in a config instead."""
        return {}

    def field(self, name: str) -> Field | None:
        """Return the field of this name, or None if no branch has it. Raises MemberError if it gives no numbers."""
        return self._find(name, self._paths_by_name)

    def member(self, name: str) -> Field | None:
        """Return the same as `field`, for a name without its leading parts: `pt` for `Track.pt`."""
        return self._find(name, self._paths_by_ending)

    @functools.cached_property
    def _paths_by_ending(self) -> dict[str, list[str]]:
        paths: dict[str, list[str]] = {}
        for path in self._branches:
            parts = dotted(path).split(".")
            for first in range(1, len(parts)):
                paths.setdefault(".".join(parts[first:]), []).append(path)
        return paths

    def _find(self, name: str, paths_by_name: dict[str, list[str]]) -> Field | None:
        """Take the longest beginning of the name that is a branch, and the rest for steps within that branch."""
        step_starts = [match.start() for match in re.finditer(r"[.\[]", name)]
        for end in reversed([*step_starts, len(name)]):
            branch_name, rest = name[:end], name[end:]
            paths = paths_by_name.get(branch_name)
            if not paths:
                continue
            exact_paths = [path for path in paths if without_indices(path) == branch_name]
            paths = exact_paths or paths
            if len(paths) > 1:
                raise MemberError(f"several branches have that name: {listing(map(dotted, paths))}.")
            with reading(f'{self.origin}, branch "{name}",'):
                field = self._field(name, self._branches[paths[0]], split_steps(rest))
            if self._branch_counts[paths[0]] > 1:
                self.repeated_names.add(dotted(paths[0]))
            return _with_full_name(field, dotted(paths[0]) + rest)
        return None

    def names(self) -> list[str]:
        """Return the shortest unique name of each branch."""
        names = []
        for path in self._branches:
            unique = [name for name in _names_of(path) if self._paths_by_name[name] == [path]]
            names.append(min(unique, key=len, default=dotted(path)))
        return names

    def describe(self, containing: str = "") -> Iterator[Description]:
        """Yield every name that gives numbers with its type, and every other branch with the reason why it gives none.

        Only branches whose whole name has the text `containing` are looked at.
        """
        for name, path in zip(self.names(), self._branches, strict=True):
            if containing not in dotted(path):
                continue
            try:
                with reading(f'{self.origin}, branch "{name}",'):
                    yield from self._describe(name, self._branches[path])
            except BadFileError:
                raise
            except DataError as error:
                yield name, str(error)

    def offers(self) -> Iterator[Description]:
        """Yield what `describe` does, and the further ways to name each nested array."""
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
    """Return the field with its full name. One inner array, as v[1][:], is a collection of that name."""
    kind = field.type
    if ALL in field.steps and indices_among(field.steps)[0] != ALL:
        kind = replace(kind, collection=full_name)
    return replace(field, type=kind, full_name=full_name)


def member_names(name: str, array: Any) -> Iterator[str]:
    """Yield a name for each innermost member of an awkward array. Nested arrays are named by their element 0."""
    sizes, _ = dimensions(array)
    if len(sizes) > 1:
        yield from member_names(f"{name}[0]", follow(array, (0,)))
    elif array.fields:
        for member in array.fields:
            if not member.startswith("@"):  # uproot's records of headers
                yield from member_names(f"{name}.{member}", array[member])
    else:
        yield name


def dotted(path: str) -> str:
    """Return the path of a branch as a name, without the parts that the next part repeats.

    >>> dotted("event/fParticles/fParticles.fPx")
    'event.fParticles.fPx'
    """
    parts = [part.rstrip(".") for part in without_indices(path).split("/")]
    kept = [part for part, inner in itertools.pairwise([*parts, ""]) if not inner.startswith(f"{part}.")]
    return ".".join(kept)


def _names_of(path: str) -> list[str]:
    """Return the ways to name a branch: by its path or any tail of it, or by its top branch and its last part."""
    parts = path.split("/")
    names = [dotted("/".join(parts[first:])) for first in range(len(parts))]
    if len(parts) > 1:
        names.append(dotted(f"{parts[0]}/{parts[-1]}"))
    names.append(without_indices(path))
    return list(dict.fromkeys(names))
