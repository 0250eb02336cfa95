"""How the numbers of an RNTuple field are nested in an entry, and which columns hold them."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from uproot.const import RNTupleFieldRole as Role

from effcorr.errors import listing, suggest
from effcorr.events.members import MemberError, Step, members_among
from effcorr.events.rntuple.pages import ENCODINGS

_REAL_TYPES = {"float": "float32", "double": "float64"}
_REMEDY = "Write the numbers to a field of their own, such as a std::vector<float>."


@dataclass(frozen=True)
class Level:
    """One level of nesting between an entry and its numbers. A std::vector<float> has a "list" and then "numbers"."""

    kind: Literal["list", "optional", "array", "member", "numbers", "count"]
    #: uproot's descriptions of the alternative columns, of which each cluster uses one
    columns: tuple[Any, ...] = ()
    dtype: str = "int64"
    #: how many elements those columns have for each entry; None inside a collection
    per_entry: int | None = None
    #: the length of an "array"
    size: int = 0
    #: the name of a "member"
    name: str = ""


class FieldTree:
    """The fields of an RNTuple. A `field` is uproot's RField."""

    def __init__(self, ntuple: Any) -> None:
        self._children: dict[int, list[Any]] = defaultdict(list)
        for field in ntuple.all_fields:
            if not field.top_level:
                self._children[field.parent.field_id].append(field)
        self._columns: dict[int, list[Any]] = defaultdict(list)
        for column in ntuple.column_records:
            self._columns[column.field_id].append(column)
        for alias in ntuple.alias_column_records:
            self._columns[alias.field_id].append(ntuple.column_records[alias.physical_id])

    def members(self, field: Any) -> dict[str, Any]:
        """Return by name the members of an object, or of the objects in a collection, with those of base classes."""
        members: dict[str, Any] = {}
        if field.record.struct_role != Role.VARIANT:
            for child in self._children[field.field_id]:
                members.update(self.members(child) if child.is_anonymous else {child.name: child})
        return members

    def levels(self, field: Any, steps: tuple[Step, ...]) -> tuple[Level, ...]:
        """Return the levels from an entry to the numbers that the steps name. Raises MemberError if there are none."""
        named = []
        for name in members_among(steps):
            members = self.members(field)
            if name not in members:
                raise MemberError(f'it has no member "{name}".{suggest(name, list(members))}')
            field = members[name]
            named.append(field.field_id)
        if self.members(field):
            raise MemberError(f"it is an object. Name one of its members: {listing(list(self.members(field)))}.")
        levels = []
        per_entry: int | None = 1
        lineage = self._lineage(field)
        for node in lineage:
            record = node.record
            if node.field_id in named:
                levels.append(Level("member", name=node.name))
            _check_role(record)
            if record.repetition:
                levels.append(Level("array", size=record.repetition))
                if per_entry is not None:
                    per_entry *= record.repetition
            if node is lineage[-1]:
                levels.append(self._leaf(node, per_entry))
            elif record.struct_role == Role.COLLECTION:
                columns = self._readable_columns(node, per_entry)
                levels.append(Level("optional" if _is_optional(record) else "list", columns, per_entry=per_entry))
                per_entry = None
        return tuple(levels)

    def collection(self, field: Any, steps: tuple[Step, ...]) -> str | None:
        """Return the name of the outermost array on the way to a member, or None unless that array holds objects."""
        for name in members_among(steps):
            field = self.members(field)[name]
        names = []
        for node in self._lineage(field):
            if not node.is_anonymous:
                names.append(node.name)
            is_list = node.record.struct_role == Role.COLLECTION and not _is_optional(node.record)
            if is_list or node.record.repetition:
                return ".".join(names) if self.members(node) else None
        return None

    def _lineage(self, field: Any) -> list[Any]:
        """Return the chain of fields from the top-level one, through this one, to the innermost one."""
        lineage = [field]
        while not lineage[0].top_level:
            lineage.insert(0, lineage[0].parent)
        while self._children[lineage[-1].field_id]:
            lineage.append(self._children[lineage[-1].field_id][0])
        return lineage

    def _leaf(self, field: Any, per_entry: int | None) -> Level:
        type_name = field.record.type_name
        if type_name == "std::string":
            raise MemberError("it holds string, not numbers.")
        if field.record.struct_role != Role.LEAF:
            raise MemberError("it is an object without members.")
        columns = self._readable_columns(field, per_entry)
        if "RNTupleCardinality" in type_name:
            return Level("count", columns, per_entry=per_entry)
        widest = np.result_type(*(ENCODINGS[column.type].dtype for column in columns))
        return Level("numbers", columns, _REAL_TYPES.get(type_name, widest.name), per_entry)

    def _readable_columns(self, field: Any, per_entry: int | None) -> tuple[Any, ...]:
        columns = self._columns[field.field_id]
        alternatives = {column.repr_idx for column in columns}
        is_known = all(column.type in ENCODINGS for column in columns)
        if not columns or len(alternatives) < len(columns) or not is_known:
            raise MemberError(f"the way its {field.record.type_name} is stored is not supported. {_REMEDY}")
        if per_entry is None and len(columns) == 1 and columns[0].first_element_index:
            raise MemberError(f"a member that was added late to the items of a collection is not supported. {_REMEDY}")
        return tuple(columns)


def _is_optional(record: Any) -> bool:
    # The alias is how uproot marks an optional record that it writes.
    return bool(record.type_name.startswith("std::optional") or record.type_alias == "std::optional<>")


def _check_role(record: Any) -> None:
    if record.struct_role == Role.STREAMER:
        raise MemberError(f"an object in streamer mode ({record.type_name}) is not supported. {_REMEDY}")
    if record.struct_role not in (Role.LEAF, Role.COLLECTION, Role.RECORD):
        raise MemberError(f"{record.type_name or 'a variant'} is not supported. {_REMEDY}")
