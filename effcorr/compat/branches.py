"""Tells which branches and RNTuple fields effcorr 0.1.0 read wrongly with no error.

It took uproot's interpretation of a branch, except for a range that follows a dimension. Values that differ only in
their rounding do not count. Each "fault" here is a clause that says what went wrong, or None.
"""

import math
import re
from collections.abc import Iterable
from typing import Any

import awkward as ak
import numpy as np
import uproot

from effcorr.events.members import Step, follow
from effcorr.events.rntuple import Level, RNTupleTable
from effcorr.events.rntuple.pages import CHAR, ENCODINGS, stored_pages
from effcorr.events.source import EventSource
from effcorr.events.table import Field
from effcorr.events.ttree import addressed_leaves, first_basket_of
from effcorr.events.ttree.baskets import Basket
from effcorr.events.ttree.coding import Coding, Scaled, Truncated
from effcorr.events.ttree.leaves import Leaf, has_offset_map
from effcorr.events.ttree.objects import apply_interpretation, lacks_headers, read_objects, stride_misleads
from effcorr.files.root import reading

#: the limits and the bits of packed numbers; limits of 0 for a truncated mantissa, and None for a plain float
_Packing = tuple[float, float, int] | None

_AFTER_A_DIMENSION = re.compile(r"[^\[]*\[[^,\]]*\].*?\[([^,\]]+),([^,\]]+)(?:,\s*(\d+)\s*)?\].*")
_ANGLES = {"pi": 1.0, "2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25}


def misread_branches(source: EventSource, names: Iterable[str]) -> set[str]:
    """Return a line for each of the named branches that 0.1.0 misread in this file."""
    if not source.entries:
        return set()
    fields = [source.layouts[0].field(name) for name in names]
    return {f'the branch "{field.name}": {fault}' for field in fields if (fault := branch_fault(field))}


def branch_fault(field: Field) -> str | None:
    """Return a clause that says what 0.1.0 misread in a branch or an RNTuple field, or None."""
    table = field.table
    with reading(field.label):
        if isinstance(table, RNTupleTable):
            return _rntuple_fault(table, field.branch)
        leaves = addressed_leaves(field.branch, field.steps)
        if not leaves:
            return _member_fault(field.branch, field.steps, first_basket_of(table, field.branch))
        if len(leaves) == 1:
            return _leaf_fault(field.branch, leaves[0])
        return None


def _leaf_fault(branch: Any, leaf: Leaf) -> str | None:
    if leaf.coding is None:
        return None
    may_be_packed = "," in leaf.title or type(leaf.coding) is not Coding
    if not (may_be_packed or len(leaf.shape) > 1):
        return None
    try:
        numbers = branch.interpretation
        if isinstance(numbers, uproot.AsJagged):
            numbers = numbers.content
        shape = numbers.to_dtype.shape
        packing = _packing_before(branch, leaf, numbers)
    except (ValueError, AttributeError, NotImplementedError, uproot.interpretation.identify.UnknownInterpretation):
        return None  # it was refused
    is_truncated = packing is not None and packing[:2] == (0, 0)
    if is_truncated != isinstance(leaf.coding, Truncated) and not leaf.depth:
        return None  # it was refused, since the number of bytes was wrong
    if packing != _packing(leaf.coding):
        return "its packed numbers were unpacked by another rule than ROOT's"
    if packing and leaf.depth and math.prod(shape) > 1 and not has_offset_map(branch):
        return "its packed arrays were given to the wrong tracks"
    if len(leaf.shape) > 1 and shape != leaf.shape:
        return "its dimensions were taken for one"
    return None


def _member_fault(branch: Any, steps: tuple[Step, ...], first_basket: Basket | None) -> str | None:
    """Judge a member of whole objects by reading the first basket in both ways."""
    if first_basket is None or not (lacks_headers(branch) or stride_misleads(branch, first_basket)):
        return None
    unaided = uproot.interpretation.identify.interpretation_of(branch, branch.context)  # with no code learnt yet
    try:
        before = follow(apply_interpretation(unaided, branch, {0: first_basket}), steps)
    except Exception:
        return None  # it was refused
    now = follow(read_objects(branch, {0: first_basket}), steps)
    if ak.array_equal(before, now, equal_nan=True, dtype_exact=False, check_regular=False):
        return None
    return "it was taken from the wrong bytes of its object"


def _packing(coding: Coding) -> _Packing:
    if isinstance(coding, Scaled):
        return coding.low, coding.high, coding.bits
    if isinstance(coding, Truncated):
        return 0.0, 0.0, coding.bits
    return None


def _packing_before(branch: Any, leaf: Leaf, numbers: Any) -> _Packing:
    is_described = branch.classname != "TBranchElement" or branch.streamer is not None
    match = _AFTER_A_DIMENSION.fullmatch(leaf.title)
    if match and is_described:
        bits = int(match[3] or 32)
        limits = _limit_before(match[1]), _limit_before(match[2])
        numbers = uproot.AsDouble32(*limits, bits if 2 <= bits <= 32 else 32)
    if isinstance(numbers, uproot.AsDtype):
        return None
    return numbers.low, numbers.high, numbers.num_bits


def _limit_before(text: str) -> float:
    text = text.replace(" ", "").lower()
    multiple = _ANGLES.get(text.removeprefix("-"))
    if multiple is None:
        return float(text)
    return (-multiple if text.startswith("-") else multiple) * math.pi


def _rntuple_fault(table: RNTupleTable, levels: tuple[Level, ...]) -> str | None:
    leaf = levels[-1]
    if leaf.columns[0].type == CHAR:
        return "char was read as unsigned"
    if leaf.dtype == "float64" and any(ENCODINGS[column.type].coding == "quantised" for column in leaf.columns):
        return "quantised doubles were rounded to float"
    if any(_widens(level) for level in levels):
        return "a column whose width changes between clusters was garbled"
    if any(_was_shifted(table, level) for level in levels):
        return "the values of a late field were given to the wrong entries"
    return None


def _widens(level: Level) -> bool:
    """Return whether the first of the level's alternative columns is narrower than another."""
    widths = [np.dtype(ENCODINGS[column.type].dtype).itemsize for column in level.columns]
    return any(width > widths[0] for width in widths)


def _was_shifted(table: RNTupleTable, level: Level) -> bool:
    """Return whether 0.1.0 put more zeros before the values of a cluster than the cluster lacks."""
    if level.per_entry is None or not level.columns or not level.columns[0].first_element_index:
        return False
    for summary, pages in table.clusters():
        stored = sum(page.num_elements for page in stored_pages(level.columns, pages)[1])
        zeros = level.columns[0].first_element_index - summary.num_first_entry
        if stored and zeros > summary.num_entries * level.per_entry - stored:
            return True
    return False
