"""Tells which branches effcorr 0.1.0 read wrongly with no error, so that its states are not mixed with newer ones."""

import ast
import math
import re
from typing import Any

from effcorr.events.coding import Scaled, Truncated
from effcorr.events.leaves import Leaf

#: the limits and the bits of packed numbers; limits of 0 for a truncated mantissa, and None for a plain float
_Packing = tuple[float, float, int] | None

_AFTER_A_DIMENSION = re.compile(r"[^\[]*\[[^,\]]*\].*?\[([^,\]]+),([^,\]]+)(?:,\s*(\d+)\s*)?\].*")
_ANGLES = {"pi": 1.0, "2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25}


def misread_before(branch: Any, leaf: Leaf) -> str | None:
    """A clause that says what was misread, for a branch of one leaf."""
    return None
