"""Tells which branches effcorr 0.1.0 read wrongly with no error, so that its states are not mixed with newer ones.

It took uproot's interpretation of a branch, except for a range that follows a dimension. Values that differ only in
their rounding do not count.
"""

import math
import re
from typing import Any

from effcorr.events.baskets import Basket
from effcorr.events.coding import Coding, Scaled, Truncated
from effcorr.events.leaves import Leaf, has_offset_map
from effcorr.events.members import Step, follow
from effcorr.events.objects import apply_interpretation, lacks_headers, read_objects, stride_misleads
from effcorr.files.libraries import ak, uproot

#: the limits and the bits of packed numbers; limits of 0 for a truncated mantissa, and None for a plain float
_Packing = tuple[float, float, int] | None

_AFTER_A_DIMENSION = re.compile(r"[^\[]*\[[^,\]]*\].*?\[([^,\]]+),([^,\]]+)(?:,\s*(\d+)\s*)?\].*")
_ANGLES = {"pi": 1.0, "2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25}


def misread_before(branch: Any, leaf: Leaf) -> str | None:
    """A clause that says what was misread, for a branch of one leaf."""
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


def member_misread_before(branch: Any, steps: tuple[Step, ...], first_basket: Basket | None) -> str | None:
    """The same for a member of whole objects, judged by reading the first basket in both ways."""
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
