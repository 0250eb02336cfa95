"""Reading the branches of a TTree."""

import bisect
from collections.abc import Iterator
from typing import Any

import awkward as ak

from effcorr.errors import reason
from effcorr.events.baskets import plain_numbers, read_basket
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.members import MemberError, Step, column_type, follow, to_column
from effcorr.events.packed import interpretation_of
from effcorr.events.table import Field, Table, describe_members
from effcorr.files.root import RootFile, reading

_GROUP_BYTES = 2 << 20


class TTreeTable(Table):
    def __init__(self, file: RootFile, path: str, tree: Any) -> None:
        self._tree = tree
        branches = {name: branch for name, branch in tree.iteritems(recursive=True) if not branch.branches}
        super().__init__(file, path, int(tree.num_entries), branches)

    def cluster_edges(self) -> list[int]:
        with reading(self.origin):
            step = int(self._tree.member("fAutoFlush", none_if_missing=True) or 0)
        return [*range(0, self.entries, step), self.entries] if step > 0 else [0, self.entries]

    def pieces(self, field: Field, start: int, stop: int) -> Iterator[Column]:
        branch, interpretation = field.branch, interpretation_of(field.branch)
        fast = not field.steps and plain_numbers(interpretation)
        edges = branch.entry_offsets
        place = bisect.bisect_right(edges, start) - 1
        while start < stop:
            column = read_basket(self.file, branch, interpretation, place) if fast else None
            if column is None:
                after = _group_end(branch, edges, place)
                first, last = start, min(stop, int(edges[after]))
                array = branch.array(interpretation, entry_start=first, entry_stop=last, array_cache=None)
                column = to_column(follow(array, field.steps), field.type)
            else:
                after = place + 1
                first, last = int(edges[place]), int(edges[after])
            if len(column) != last - first:
                raise ValueError(f"found {len(column)} entries in place of {last - first}")
            yield column.part(start - first, min(stop, last) - first)
            start, place = last, after

    def _field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        self._check_filled(branch)
        if not steps:  # worth a short cut with thousands of small files
            interpretation = interpretation_of(branch)
            if numbers := plain_numbers(interpretation):
                return Field(
                    self, name, branch, steps, ColumnType(numbers.to_dtype.name, numbers is not interpretation)
                )
        return Field(self, name, branch, steps, column_type(follow(_empty_array(branch), steps)))

    def _describe(self, name: str, branch: Any) -> Iterator[tuple[str, ColumnType | str]]:
        self._check_filled(branch)
        return describe_members(name, _empty_array(branch))

    def _check_filled(self, branch: Any) -> None:
        if branch.num_entries < self.entries:
            raise MemberError(f"it was filled for only {branch.num_entries} of the {self.entries} entries.")


def _group_end(branch: Any, edges: list[int], place: int) -> int:
    """uproot has a high cost per call, so it gets small baskets several at a time."""
    size, after = 0, place
    while after < len(edges) - 1 and size < _GROUP_BYTES:
        size += max(branch.basket_compressed_bytes(after), int(branch.member("fBasketSize")))
        after += 1
    return after


def _empty_array(branch: Any) -> Any:
    try:
        return ak.Array(interpretation_of(branch).awkward_form(branch.file).length_zero_array())
    except Exception as error:
        raise MemberError(f"uproot cannot interpret it ({reason(error):.80}).") from error
