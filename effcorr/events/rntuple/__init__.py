"""An RNTuple as a Table. uproot describes the fields, and `pages` decodes their columns.

This module works out how the numbers of a field are nested in an entry, and which columns hold them.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import awkward as ak
import numpy as np
from uproot.const import RNTupleFieldRole as Role

from effcorr.errors import DataError, listing, suggest
from effcorr.events.chunk import Column
from effcorr.events.members import MemberError, Step, follow, members_among, split_steps, to_column, type_within
from effcorr.events.rntuple.pages import ENCODINGS, PageReader, record_size, stored_pages
from effcorr.events.table import Description, Field, Table, member_names
from effcorr.files.remote.connection import Range
from effcorr.files.root import RootFile, reading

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


#: a piece ends at about this many entries or items, so that memory does not grow with the size of a cluster
_PIECE_SIZE = 1 << 18


class RNTupleTable(Table):
    """The `branch` of each of its fields is a tuple of levels."""

    def __init__(self, file: RootFile, path: str, ntuple: Any) -> None:
        _check_supported(ntuple, file.size)
        if file.remote:
            _fetch_page_lists(file, ntuple)
        self._ntuple = ntuple
        self._tree = FieldTree(ntuple)
        super().__init__(file, path, int(ntuple.num_entries), list(ntuple.iteritems(recursive=True)))

    def cluster_edges(self) -> list[int]:
        with reading(self.origin):
            return [*(int(cluster.num_first_entry) for cluster in self._ntuple.cluster_summaries), self.entries]

    def pieces(self, field: Field, start: int, stop: int) -> Iterator[Column]:
        for pages, entries, first, last in self._clusters_between(start, stop):
            cluster = _Cluster(self.file, field.branch, pages, entries)
            while first < last:
                end = cluster.piece_end(first, last)
                yield cluster.column(field, first, end)
                first = end

    def byte_ranges(self, field: Field, start: int, stop: int) -> list[list[Range]]:
        return [list(self._page_ranges(level, start, stop)) for level in field.branch if level.columns]

    def _page_ranges(self, level: Level, start: int, stop: int) -> Iterator[Range]:
        """Yield where the pages of the entries [start, stop) are, if the items of a cluster are evenly spread."""
        for cluster, entries, first, last in self._clusters_between(start, stop):
            _, pages = stored_pages(level.columns, cluster)
            elements = sum(page.num_elements for page in pages)
            low = first * elements // entries
            high = last * elements // entries
            before = 0
            for page in pages:
                # A list begins where the one before it ends, so that element counts too.
                if before < high and before + page.num_elements >= low:
                    yield page.locator.offset, record_size(page)
                before += page.num_elements

    def _clusters_between(self, start: int, stop: int) -> Iterator[tuple[Any, int, int, int]]:
        """Yield (pages, entries, first, last) of each cluster that overlaps [start, stop).

        Its entries [first, last) are the overlap, counted from the beginning of the cluster.
        """
        for summary, pages in self.clusters():
            first = max(start - summary.num_first_entry, 0)
            last = min(stop - summary.num_first_entry, summary.num_entries)
            if first < last:
                yield pages, summary.num_entries, first, last

    def _field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        levels = self._tree.levels(branch, steps)
        kind = type_within(self._empty_array(levels), steps, self._tree.collection(branch, steps))
        return Field(self, name, levels, steps, kind)

    def _describe(self, name: str, branch: Any) -> Iterator[Description]:
        if self._tree.members(branch):  # an object's members are listed as branches
            return
        for member in member_names(name, self._empty_array(self._tree.levels(branch, ()))):
            yield member, self._field(member, branch, split_steps(member.removeprefix(name))).type

    def clusters(self) -> list[tuple[Any, Any]]:
        """Return uproot's summary of each cluster, together with the cluster's pages by column."""
        with reading(self.origin):
            return list(zip(self._ntuple.cluster_summaries, self._ntuple.page_link_list, strict=True))

    def _empty_array(self, levels: tuple[Level, ...]) -> Any:
        return ak.Array(_Cluster(self.file, levels, [], 0).layout(0, 0))


def _check_supported(ntuple: Any, file_size: int) -> None:
    """Refuse the features that uproot passes over, with which it would misread the file or take it for damaged."""
    if ntuple.member("fVersionEpoch") != 1:
        raise NotImplementedError(f"epoch {ntuple.member('fVersionEpoch')} of the RNTuple format")
    key_size = ntuple.member("fMaxKeySize")
    if 0 < key_size < file_size and any(size > key_size for size in _record_sizes(ntuple)):
        raise NotImplementedError("records that are spread over several keys")
    if ntuple.header.feature_flag or ntuple.footer.feature_flag:
        raise NotImplementedError("a newer feature of the RNTuple format")


def _record_sizes(ntuple: Any) -> Iterator[int]:
    """Yield the size in bytes of each record, before that record is read to find further ones."""
    yield ntuple.member("fNBytesHeader")
    yield ntuple.member("fNBytesFooter")
    for group in ntuple.footer.cluster_group_records:
        yield group.page_list_link.locator.num_bytes
    for cluster in ntuple.page_link_list:
        for column in cluster:
            yield from map(record_size, column.pages)


class _Cluster:
    """One field in one cluster, to be read from front to back. Entries are counted from the cluster's first."""

    def __init__(self, file: RootFile, levels: tuple[Level, ...], pages: list[Any], entries: int) -> None:
        self._levels = levels
        self._readers: dict[int, PageReader] = {}
        for depth, level in enumerate(levels):
            if level.columns:
                count = None
                if level.per_entry is not None:
                    count = entries * level.per_entry
                self._readers[depth] = PageReader(file, level.columns, pages, level.dtype, count)

    def piece_end(self, start: int, stop: int) -> int:
        """Return the end of a piece that begins at `start`: at least one entry, and at most about _PIECE_SIZE items."""
        depth = min(self._readers)
        outermost = self._levels[depth]
        per_entry = outermost.per_entry or 1
        entries = min(stop - start, _PIECE_SIZE // per_entry)
        if outermost.kind in ("list", "optional"):
            collection = self._readers[depth]
            first = start * per_entry
            items = _PIECE_SIZE
            if self._levels[depth + 1].kind == "numbers":
                first_item = int(collection.offsets(first, first)[0])
                items = self._readers[depth + 1].within_page(first_item, items)
            entries = collection.fitting(first, first + entries * per_entry, items) // per_entry
        return start + max(entries, 1)

    def column(self, field: Field, start: int, stop: int) -> Column:
        """Return the field's values in the entries [start, stop)."""
        kinds = [level.kind for level in self._levels]
        # The two usual shapes are spared awkward's overhead.
        if kinds == ["numbers"]:
            return Column(self._readers[0].read(start, stop))
        if kinds == ["list", "numbers"] and not field.steps:
            offsets = self._readers[0].offsets(start, stop)
            return Column(self._readers[1].read(int(offsets[0]), int(offsets[-1])), offsets - offsets[0])
        column = to_column(follow(ak.Array(self.layout(start, stop)), field.steps), field.type)
        # A value that can be missing becomes a float, so that it can be NaN.
        became_real = np.dtype(self._levels[-1].dtype).kind in "iu" and column.values.dtype.kind == "f"
        if became_real and (np.abs(column.values) >= 2.0**53).any():
            raise DataError(
                "whole numbers beyond 2^53 that can be missing are not supported, as they would be rounded. "
                f'Write "{field.name}" of {field.table.origin} to a field of its own, with a value in every entry.'
            )
        return column

    def layout(self, start: int, stop: int, depth: int = 0) -> Any:
        """Return the elements [start, stop) of the level at that depth, as an awkward layout."""
        level = self._levels[depth]
        if level.kind == "numbers":
            return ak.contents.NumpyArray(self._readers[depth].read(start, stop))
        if level.kind == "member":
            return ak.contents.RecordArray([self.layout(start, stop, depth + 1)], [level.name])
        if level.kind == "array":
            items = self.layout(start * level.size, stop * level.size, depth + 1)
            return ak.contents.RegularArray(items, level.size)
        offsets = self._readers[depth].offsets(start, stop)
        if level.kind == "count":
            return ak.contents.NumpyArray(np.diff(offsets))
        items = self.layout(int(offsets[0]), int(offsets[-1]), depth + 1)
        if level.kind == "optional":
            # An optional value is stored as a list of at most one item.
            index = np.where(np.diff(offsets) > 0, offsets[:-1] - offsets[0], -1)
            return ak.contents.IndexedOptionArray.simplified(ak.index.Index64(index), items)
        return ak.contents.ListOffsetArray(ak.index.Index64(offsets - offsets[0]), items)


def _fetch_page_lists(file: RootFile, ntuple: Any) -> None:
    """Fetch the lists of pages of all groups of clusters together. uproot would ask for them one by one."""
    locators = [group.page_list_link.locator for group in ntuple.footer.cluster_group_records]
    with file.expecting([[(locator.offset, locator.num_bytes) for locator in locators]]):
        _ = ntuple.page_link_list
