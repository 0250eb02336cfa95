"""A fast path for ordinary histograms, since a file may hold one for each of thousands of runs.

uproot makes some thirty objects of each. This reads only the axes and the contents, and leaves the rest to uproot.
"""

import functools
import re
import struct

from effcorr.compat import edge_fault
from effcorr.errors import ConfigError
from effcorr.files.byte_cursor import ByteCursor
from effcorr.files.root import RootFile
from effcorr.maps.axis import Axis
from effcorr.maps.grid import Grid, check_size
from effcorr.maps.readers.histogram import histogram_axis, histogram_errors, histogram_grid

_TH1_VERSIONS = (7, 8)
_TAXIS_VERSIONS = (9, 10)


def read_plain_histogram(label: str, file: RootFile, name: str, kind: str) -> Grid | None:
    """The same as `read_histogram` gives for the key `name` of class `kind`, or None if it is not that simple."""
    if not re.fullmatch("TH[123][FD]", kind):
        return None
    cursor = file.cursor_at(name, kind)
    if cursor is None:
        return None
    try:
        return _histogram(label, cursor, int(kind[2]), {"F": ">f4", "D": ">f8"}[kind[3]])
    except (ValueError, struct.error, ConfigError):  # the usual reader says what is wrong
        return None


def _histogram(label: str, cursor: ByteCursor, dimensions: int, dtype: str) -> Grid:
    end = cursor.enter()
    contents_start = cursor.enter(_TH1_VERSIONS if dimensions == 1 else ())
    if dimensions > 1:
        cursor.enter(_TH1_VERSIONS)
    cursor.skip_objects(4)  # the name, and the styles of lines, areas and markers
    cursor.numbers(">i")  # fNcells
    stored_axes = [cursor.whole_object() for _ in "xyz"]
    cursor.numbers(">2h8d")  # from fBarOffset to fNormFactor
    cursor.array(">f8")  # fContour
    squares = cursor.array(">f8")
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
    errors = histogram_errors(squares.astype(float), axes)
    return histogram_grid(label, axes, contents.astype(float), edge_fault(axes), errors)


@functools.lru_cache(maxsize=16)
def _axis(stored: bytes) -> Axis:
    """Histograms with the same axis share it, and so its tables for finding bins."""
    cursor = ByteCursor(stored)
    cursor.enter(_TAXIS_VERSIONS)
    cursor.enter()  # TNamed
    cursor.skip_tobject()
    cursor.text()  # fName
    title = cursor.text()
    cursor.skip_objects(1)  # TAttAxis
    count, low, high = cursor.numbers(">idd")
    check_size("", [count])
    return histogram_axis("", title, (count, low, high), cursor.array(">f8").astype(float))
