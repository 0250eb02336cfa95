"""A fast path for ordinary histograms, since a file may hold one for each of thousands of runs.

uproot makes some thirty objects of each. This reads only the axes and the contents, and leaves the rest to uproot.
"""

import functools
import re
import struct
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.files.root import RootFile, reading
from effcorr.maps.axis import Axis
from effcorr.maps.grid import Grid, check_size
from effcorr.maps.readers.histogram import histogram_axis, inner_cells, misread_edges

_TH1_VERSIONS = (7, 8)
_TAXIS_VERSIONS = (9, 10)
_HAS_BYTE_COUNT = 1 << 30
_IS_REFERENCED = 1 << 4


class _Cursor:
    """Raises ValueError or struct.error at anything unexpected."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.place = 0

    def numbers(self, layout: str) -> tuple[Any, ...]:
        found = struct.unpack_from(layout, self.data, self.place)
        self.place += struct.calcsize(layout)
        return found

    def enter(self, versions: tuple[int, ...] = ()) -> int:
        """Pass the header of an object. Returns where the object ends."""
        size, version = self.numbers(">IH")
        if not size & _HAS_BYTE_COUNT or (versions and version not in versions):
            raise ValueError("another layout")
        return int(self.place - 2 + size - _HAS_BYTE_COUNT)

    def skip_objects(self, count: int) -> None:
        for _ in range(count):
            self.place = self.enter()

    def whole_object(self) -> bytes:
        start = self.place
        self.skip_objects(1)
        return self.data[start : self.place]

    def array(self, dtype: str) -> Array:
        (count,) = self.numbers(">I")
        values = np.frombuffer(self.data, dtype, count, self.place)
        self.place += values.nbytes
        return values

    def text(self) -> str:
        (size,) = self.numbers(">B")
        if size == 255:
            (size,) = self.numbers(">I")
        return str(self.numbers(f"{size}s")[0].decode(errors="surrogateescape"))


def read_plain_histogram(label: str, file: RootFile, name: str, kind: str) -> Grid | None:
    """The same as `read_histogram` gives for the key `name` of class `kind`, or None if it is not that simple."""
    if not re.fullmatch("TH[123][FD]", kind):
        return None
    with reading(label):
        key = file.directory.key(name)
        chunk, _ = key.get_uncompressed_chunk_cursor()
    if key.fClassName != kind:  # an older cycle
        return None
    try:
        return _histogram(label, _Cursor(bytes(chunk.raw_data)), int(kind[2]), {"F": ">f4", "D": ">f8"}[kind[3]])
    except (ValueError, struct.error, ConfigError):  # the usual reader says what is wrong
        return None


def _histogram(label: str, cursor: _Cursor, dimensions: int, dtype: str) -> Grid:
    end = cursor.enter()
    contents_start = cursor.enter(_TH1_VERSIONS if dimensions == 1 else ())
    if dimensions > 1:
        cursor.enter(_TH1_VERSIONS)
    cursor.skip_objects(4)  # the name, and the styles of lines, areas and markers
    cursor.numbers(">i")  # fNcells
    stored_axes = [cursor.whole_object() for _ in "xyz"]
    cursor.numbers(">2h8d")  # from fBarOffset to fNormFactor
    cursor.array(">f8")  # fContour
    cursor.array(">f8")  # fSumw2
    cursor.text()  # fOption
    cursor.skip_objects(1)  # fFunctions
    if cursor.numbers(">i") != (0,):
        raise ValueError("a fill buffer")
    cursor.place = contents_start
    contents = cursor.array(dtype)
    if cursor.place != end:
        raise ValueError("another layout")
    axes = [_axis(stored) for stored in stored_axes[:dimensions]]
    check_size(label, [len(axis.edges) - 1 for axis in axes])
    return Grid(label, axes, inner_cells(contents.astype(float), axes), misread_before=misread_edges(axes))


@functools.lru_cache(maxsize=16)
def _axis(stored: bytes) -> Axis:
    """Histograms with the same axis share it, and so its tables for finding bins."""
    cursor = _Cursor(stored)
    cursor.enter(_TAXIS_VERSIONS)
    cursor.enter()  # TNamed
    *_, bits = cursor.numbers(">HII")
    if bits & _IS_REFERENCED:
        raise ValueError("another layout")
    cursor.text()  # fName
    title = cursor.text()
    cursor.skip_objects(1)  # TAttAxis
    count, low, high = cursor.numbers(">idd")
    check_size("", [count])
    return histogram_axis("", title, (count, low, high), cursor.array(">f8").astype(float))
