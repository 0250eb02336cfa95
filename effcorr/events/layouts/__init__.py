"""The ways in which trees hold events. Each is a Layout, which turns the tables of one folder into chunks.

- `entry_per_event`: an entry is an event, with arrays for its tracks.
- `event_ids`: an event is a run of entries with one id.
- `track_tables`: events and tracks are in separate trees, linked by an index or a key.
- `related` adds further trees to any of these.

`keys` also checks that trees may be paired by their entry numbers.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence

from effcorr.arrays import Array
from effcorr.errors import BadFileError, DataError, listing, suggest
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.events.chunking import Limits
from effcorr.events.members import MemberError, NoNumbersError, without_indices
from effcorr.events.table import Field, Table


class BranchError(DataError):
    """A name cannot be read in this file. If that is the first file, the config is at fault."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name

    def __reduce__(self) -> tuple[type[BranchError], tuple[str, str]]:
        """Workers send their errors as pickles."""
        return type(self), (self.name, str(self))


class MissingBranchError(BranchError, BadFileError):
    """The file lacks the numbers, as opposed to holding them in a form that is not supported."""


class Layout(ABC):
    """The tables of one folder, as events. `first_entry` is the file-wide number of the folder's entry 0."""

    #: whether values that belong to the event are repeated on each track
    rows_are_tracks = False

    def __init__(self, tables: Sequence[Table], first_entry: int) -> None:
        self.tables = list(tables)
        self.first_entry = first_entry
        self._fields: dict[str, Field] = {}
        #: the table whose entries count as the layout's entries
        self.main = tables[0]

    def field(self, name: str) -> Field:
        """Return the one field of that name among the tables. Raises BranchError otherwise."""
        if name not in self._fields:
            self._fields[name] = self._find(name)
        return self._fields[name]

    def _find(self, name: str) -> Field:
        return find_field(name, self.tables)

    def names(self) -> list[str]:
        """Return the names of the branches that a config can use."""
        return [name for table in self.tables for name in table.names()]

    def name_in_events(self, name: str) -> str:
        """Return a name that stands for the events' branch, even if the tracks have a branch of the same name."""
        return name

    def for_names(self, names: Sequence[str]) -> Layout:
        """Return the layout that reads these branches. It is another where the layout depends on what they hold."""
        return self

    @abstractmethod
    def check(self) -> None:
        """Raise unless the branches that define the events, such as an id or an index, are there."""

    @abstractmethod
    def column_type(self, name: str) -> ColumnType:
        """Return the type that the name has in this layout's chunks."""

    @abstractmethod
    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        """Yield the named columns of the events that begin in the entries [start, stop) of this folder."""

    def unassigned(self) -> Counter[str]:
        """Return the numbers of rows that belong to no event, as `Chunk.unassigned` has them."""
        return Counter()

    def _chunk(self, columns: dict[str, Column], entries: Array, stop: int) -> Chunk:
        """Return a chunk, from `entries` and `stop` that are counted within this folder."""
        first = self.first_entry
        return Chunk(columns, first + entries, first + stop, self.main.origin, first)


def find_field(name: str, tables: Sequence[Table]) -> Field:
    """Return the one field of that name among the tables. Raises BranchError otherwise.

    The name is tried as a branch, then as tree.branch, and then as the last parts of a member's name.
    """
    try:
        fields = _fields_named(name, tables)
        if not fields:
            prefix, _, rest = name.partition(".")
            fields = _fields_named(rest, [table for table in tables if table.name == prefix])
        if not fields:
            fields = [field for table in tables if (field := table.member(name))]
    except MemberError as error:
        kind = MissingBranchError if isinstance(error, NoNumbersError) else BranchError
        raise kind(name, f'cannot use "{name}" in {tables[0].origin}: {error}') from None
    if len({field.table.name for field in fields}) < len(fields):
        trees = listing(field.table.origin for field in fields)
        raise BranchError(name, f'"{name}" is in {trees}, which have one name. Rename a tree, or one of the branches.')
    if len(fields) > 1:
        choices = listing(f"{field.table.name}.{name}" for field in fields)
        raise BranchError(name, f'"{name}" is in several trees of {tables[0].origin}. Write one of: {choices}.')
    if not fields:
        raise MissingBranchError(name, f'no branch "{name}" in {tables[0].origin}.{_hint(name, tables)}')
    return fields[0]


def _hint(name: str, tables: Sequence[Table]) -> str:
    """Return sentences to append to a message, on what may be meant by a name that none of the tables has."""
    aliases = {alias: hint for table in tables for alias, hint in table.alias_hints().items()}
    for alias in (without_indices(name), name.partition(".")[0]):
        if alias in aliases:
            return f" {aliases[alias]}"
    known = [branch for table in tables for branch in table.names()]
    members = [member for member in known if member.startswith(f"{name}.")]
    if members:
        return f" It has the members {listing(members)}."
    in_use = {table.name for table in tables}
    friends = [hint for table in tables for friend, hint in table.friend_hints().items() if friend not in in_use]
    return " ".join([suggest(name, known), *friends])


def _fields_named(name: str, tables: Sequence[Table]) -> list[Field]:
    return [field for table in tables if (field := table.field(name))]
