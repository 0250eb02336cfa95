"""A fast path for a TF1 that is just a formula, since a file may hold hundreds. The rest is left to uproot."""

import struct
from typing import NamedTuple

from effcorr.errors import BadFileError
from effcorr.files.byte_cursor import ByteCursor
from effcorr.files.root import RootFile

_TF1_VERSIONS = (12,)
_TFORMULA_VERSIONS = (13, 14)
_NEW_TFORMULA = b"\xff\xff\xff\xffTFormula\0"


class PlainFunction(NamedTuple):
    """The members of a TF1 that decide its values."""

    ends: list[float]
    text: str
    #: of the parameters, and the place of each among them by its name
    values: list[float]
    places: dict[str, int]


def read_plain_function(file: RootFile, name: str) -> PlainFunction | None:
    """None if the key `name` is not that simple."""
    try:
        cursor = file.cursor_at(name, "TF1")
        if cursor is None:
            return None
        return _function(cursor)
    except (ValueError, struct.error, BadFileError):  # the usual reader says what is wrong
        return None


def _function(cursor: ByteCursor) -> PlainFunction:
    end = cursor.enter(_TF1_VERSIONS)
    cursor.skip_objects(4)  # the name, and the styles of lines, areas and markers
    low, high, *_ = cursor.numbers(">2d6i3d")  # from fXmin to fMaximum
    cursor.skip_objects(4)  # the errors and limits of the parameters, and the saved points
    is_normalised, _, _, tag = cursor.numbers(f">?dI{len(_NEW_TFORMULA)}s")
    if is_normalised or tag != _NEW_TFORMULA:
        raise ValueError("no plain formula")
    formula_end = cursor.enter(_TFORMULA_VERSIONS)
    cursor.skip_objects(1)  # the name
    cursor.enter()
    values = cursor.array(">f8").tolist()
    cursor.numbers(">?")  # fAllParametersSetted
    places_end = cursor.enter()
    (count,) = cursor.numbers(">I")
    places = {cursor.text(): cursor.numbers(">i")[0] for _ in range(count)}
    if cursor.place != places_end:
        raise ValueError("another layout")
    text = cursor.text()
    cursor.place = formula_end
    if cursor.numbers(">2I") != (0, 0) or cursor.place != end:  # fParams and fComposition
        raise ValueError("no plain formula")
    return PlainFunction([low, high], text, values, places)
