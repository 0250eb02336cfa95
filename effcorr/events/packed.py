"""Reads the range of packed arrays of Double32_t and Float16_t.

In a title such as `pt[n]/d[0,4,16]`, uproot takes `[n]` for the range, finds none, and returns the packed integers'
bits as floats without complaint.
"""

import math
import re
from typing import Any

import uproot

from effcorr.events.members import MemberError

_LEAF_CLASSES = {"TLeafD32": uproot.AsDouble32, "TLeafF16": uproot.AsFloat16}
_STREAMER_TYPES = dict.fromkeys((9, 29, 49), uproot.AsDouble32) | dict.fromkeys((19, 39, 59), uproot.AsFloat16)
_ANGLES = {
    "pi": math.pi,
    "2pi": 2 * math.pi,
    "2*pi": 2 * math.pi,
    "twopi": 2 * math.pi,
    "pi/2": math.pi / 2,
    "pi/4": math.pi / 4,
}


def interpretation_of(branch: Any) -> Any:
    """uproot's interpretation of a TTree branch, with that fault mended."""
    interpretation, leaves = branch.interpretation, branch.member("fLeaves")
    if len(leaves) == 1 and leaves[0].classname in _LEAF_CLASSES:
        kind, title = _LEAF_CLASSES[leaves[0].classname], leaves[0].member("fTitle")
    elif (kind := _STREAMER_TYPES.get(branch.member("fStreamerType", none_if_missing=True))) and branch.streamer:
        title = branch.streamer.title
    else:
        return interpretation
    match = re.fullmatch(r"[^\[]*\[[^,\]]*\].*?\[([^,\]]+),([^,\]]+)(?:,\s*(\d+)\s*)?\].*", title)
    if not match:
        return interpretation
    jagged = isinstance(interpretation, uproot.AsJagged)
    try:
        low, high, bits = _limit(match[1]), _limit(match[2]), int(match[3] or 32)
        shape = (interpretation.content if jagged else interpretation).to_dtype.shape
        content = kind(low, high, bits if 2 <= bits <= 32 else 32, shape)
    except (ValueError, AttributeError, NotImplementedError) as error:
        raise MemberError(f'its packing, "{title}", cannot be read.') from error
    return uproot.AsJagged(content, interpretation.header_bytes) if jagged else content


def _limit(text: str) -> float:
    text = text.replace(" ", "").lower()
    angle = _ANGLES.get(text.removeprefix("-"))
    return float(text) if angle is None else -angle if text.startswith("-") else angle
