"""Reading the fields of an RNTuple."""

import bisect
from collections.abc import Iterator
from typing import Any

from effcorr.errors import reason
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.members import MemberError, Step, column_type, follow, to_column
from effcorr.events.table import Field, Table, describe_members
from effcorr.files.root import RootFile, reading


class RNTupleTable(Table):
    def __init__(self, file: RootFile, path: str, ntuple: Any) -> None:
        self._ntuple = ntuple
        super().__init__(file, path, int(ntuple.num_entries), dict(ntuple.iteritems(recursive=True)))

    def cluster_edges(self) -> list[int]:
        with reading(self.origin):
            return [*(int(cluster.num_first_entry) for cluster in self._ntuple.cluster_summaries), self.entries]

    def pieces(self, field: Field, start: int, stop: int) -> Iterator[Column]:
        edges = self.cluster_edges()
        while start < stop:
            last = min(stop, edges[bisect.bisect_right(edges, start)])
            array = field.branch.array(entry_start=start, entry_stop=last, array_cache=None)
            column = to_column(follow(array, field.steps), field.type)
            if len(column) != last - start:
                raise ValueError(f"found {len(column)} entries in place of {last - start}")
            yield column
            start = last

    def _field(self, name: str, branch: Any, steps: tuple[Step, ...]) -> Field:
        return Field(self, name, branch, steps, column_type(follow(_empty_array(branch), steps)))

    def _describe(self, name: str, branch: Any) -> Iterator[tuple[str, ColumnType | str]]:
        array = _empty_array(branch)
        if not array.fields:  # an object's members are listed in their own right
            yield from describe_members(name, array)


def _empty_array(branch: Any) -> Any:
    try:
        return branch.array(entry_start=0, entry_stop=0)
    except Exception as error:
        raise MemberError(f"uproot cannot interpret it ({reason(error):.80}).") from error
