"""What every layout offers, and how a name is found among its tables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from effcorr.arrays import Array
from effcorr.errors import BadFileError, DataError, listing, suggest
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.events.members import MemberError, NoNumbersError
from effcorr.events.rows import Limits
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
    """The tables of one folder. `first_entry` is the file-wide number of its entry 0."""

    def __init__(self, tables: Sequence[Table], first_entry: int) -> None:
        self.tables = list(tables)
        self.first_entry = first_entry
        self._fields: dict[str, Field] = {}
        for friend in tables[1:]:
            if friend.entries != tables[0].entries:
                raise BadFileError(
                    f"{friend.origin} has {friend.entries} entries, but {tables[0].path}, "
                    f"which it should run parallel to, has {tables[0].entries}."
                )
        #: the table whose entries count as the layout's entries
        self.main = tables[0]

    def field(self, name: str) -> Field:
        """The one field of that name among the tables. Raises BranchError otherwise."""
        if name not in self._fields:
            self._fields[name] = self._find(name)
        return self._fields[name]

    def _find(self, name: str) -> Field:
        try:
            fields = _fields_named(name, self.tables)
            if not fields:
                prefix, _, rest = name.partition(".")
                fields = _fields_named(rest, [table for table in self.tables if table.name == prefix])
        except MemberError as error:
            kind = MissingBranchError if isinstance(error, NoNumbersError) else BranchError
            raise kind(name, f'cannot use "{name}" in {self.tables[0].origin}: {error}') from None
        if len(fields) > 1:
            choices = listing(f"{field.table.name}.{name}" for field in fields)
            raise BranchError(
                name, f'"{name}" is in several trees of {self.tables[0].origin}. Write one of: {choices}.'
            )
        if not fields:
            known = [known for table in self.tables for known in table.names()]
            members = [member for member in known if member.startswith(f"{name}.")]
            hint = f" It has the members {listing(members)}." if members else suggest(name, known)
            raise MissingBranchError(name, f'no branch "{name}" in {self.tables[0].origin}.{hint}')
        return fields[0]

    def flat_field(self, name: str) -> Field:
        """Like `field`, where each row must hold one value."""
        field = self.field(name)
        if field.type.per_track:
            raise MissingBranchError(
                name, f'"{name}" is an array in {field.table.origin}, where a row is one item. Pick one, as in name[0].'
            )
        return field

    @abstractmethod
    def check(self) -> None:
        """Raise unless the branches that the layout itself needs are there."""

    @abstractmethod
    def column_type(self, name: str) -> ColumnType:
        """The type that the name has in this layout's chunks."""

    @abstractmethod
    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        """The events that begin in this layout's own entries [start, stop)."""

    def unassigned(self) -> int:
        """The tracks that belong to no event."""
        return 0

    def _chunk(self, columns: dict[str, Column], entries: Array, stop: int) -> Chunk:
        first = self.first_entry
        return Chunk(columns, first + entries, first + stop, self.main.origin, first)


def _fields_named(name: str, tables: Sequence[Table]) -> list[Field]:
    found = [table.field(name) for table in tables]
    return [field for field in found if field]
