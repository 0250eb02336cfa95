"""What a tree offers to guess from: the types of its branches, and their first values."""

import re

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError, EffcorrError
from effcorr.events.chunk import ColumnType
from effcorr.events.members import MemberError
from effcorr.events.trees import open_table
from effcorr.files.root import RootFile

_SAMPLE_ENTRIES = 200


class Survey:
    """One tree. Of a pattern such as DF_*/O2track, the first folder that has entries stands for all."""

    def __init__(self, file: RootFile, pattern: str, paths: list[str]) -> None:
        self.file = file
        self.pattern = pattern
        self.paths = paths
        self.folder, _, self.name = pattern.rpartition("/")
        for path in paths:
            self.table = open_table(file, path)
            if self.table.entries:
                break
        self.types = {
            name: kind
            for name, kind in self.table.describe()
            if isinstance(kind, ColumnType) and not kind.nested and not name.startswith("_")
        }
        if not self.types:
            raise DataError(f"{self.table.origin} has no branch of numbers.")
        #: for each branch whose name misleads or that cannot be read, a sentence that says so
        self.rejected: dict[str, str] = {}
        self._samples: dict[str, Array | None] = {}

    def track_branches(self) -> list[str]:
        """The branches with several values in an entry."""
        return [name for name, kind in self.types.items() if kind.per_track]

    def scalars(self, pattern: re.Pattern[str]) -> list[str]:
        """The branches with one value in an entry whose whole name matches."""
        return [name for name, kind in self.types.items() if not kind.per_track and pattern.fullmatch(name)]

    def sample(self, name: str) -> Array | None:
        """The values of the first entries as floats, or None if there is no such branch or it cannot be read."""
        if name not in self._samples:
            self._samples[name] = self._read(name)
        return self._samples[name]

    def _read(self, name: str) -> Array | None:
        try:
            field = self.table.field(name)
            if not field:
                return None
            pieces = field.pieces(0, min(self.table.entries, _SAMPLE_ENTRIES))
            return np.concatenate([np.zeros(0), *(piece.values for piece in pieces)])
        except (EffcorrError, MemberError) as error:
            self.rejected[name] = f"Passed over {name}: {error}"
            return None
