"""Warnings about operations that are well defined, but on these values are unlikely to be what the user meant.

Each function returns the words that follow the expression's text in the warning, or None if all is well.
"""

from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import Chunk
from effcorr.expressions.functions import EXACT_IN_FLOAT
from effcorr.expressions.tree import Branch, Operation, Reduction, descendants

_EXACT_IN_FLOAT32 = 2.0**24


def doubt_about(op: str, arguments: Sequence[Array]) -> str | None:
    """Check the arguments of a remainder or of a test for equality."""
    if op in ("%", "fmod"):
        return _about_remainder(op, *arguments)
    if op in ("in", "==", "!="):
        first, second = arguments
        return _about_ids(first, second, op == "in") or _about_ids(second, first, False)
    return None


def doubt_about_branches(node: Operation, chunk: Chunk) -> str | None:
    """Check the float32 branches that a remainder or a test for equality is computed from.

    Arithmetic is done in float64, so in round(run) == 20000001 only the branch shows that digits are missing.
    """
    if node.function in ("%", "fmod"):
        operands = [node.arguments[0]]
    elif node.function in ("in", "==", "!="):
        operands = [operand for operand in node.arguments if not isinstance(operand, Branch)]
    else:
        return None
    branches = [part.name for part in descendants(operands, stop_at=Reduction) if isinstance(part, Branch)]
    for name in branches:
        values = chunk.columns[name].values
        if values.dtype == np.float32 and _has_rounded_ids(values):
            return (
                f"needs every digit of {name}, a float32 with values above {_EXACT_IN_FLOAT32:,.0f}. Neighbouring "
                "ids were stored as one, so the wrong ones may match. Use a branch of whole numbers."
            )
    return None


def _has_rounded_ids(values: Array) -> bool:
    sizes = abs(values)
    return bool((sizes[sizes > _EXACT_IN_FLOAT32] < 2.0**64).any())  # a larger one stands for "missing"


def _about_remainder(op: str, dividend: Array, divisor: Array) -> str | None:
    if dividend.dtype.kind == "f" and (np.isfinite(dividend) & (abs(dividend) >= EXACT_IN_FLOAT)).any():
        return "takes the remainder of a number that is too large to be exact. Keep whole numbers below 2^64."
    has_negatives = (dividend < 0).any() or (divisor < 0).any()
    if op != "%" or not has_negatives:
        return None
    signs_differ = (dividend < 0) != (divisor < 0)
    if (signs_differ & (abs(dividend % divisor) > 0)).any():
        return (
            'uses "%" on a negative number, where -12 % 10 is 8 as in Python, and not -2 as in C++. '
            "For C++'s meaning write fmod(a, b), or use abs(a) % b."
        )
    return None


def _about_ids(values: Array, ids: Array, is_list: bool) -> str | None:
    """Check whether some of the `ids` are too large for the floating-point type of `values`."""
    if values.dtype.kind != "f" or values.ndim == 0 or not ids.size:
        return None
    if ids.dtype.kind == "f" and ids.ndim and not is_list:
        return None
    limit = 2.0 ** (np.finfo(values.dtype).nmant + 1)
    sizes = abs(ids.astype(float))
    is_large_id = (sizes > limit) & (sizes < 2.0**64) & (sizes == np.floor(sizes))
    if not is_large_id.any():
        return None
    return (
        f"looks for an id in a {values.dtype}, which cannot hold every whole number above {limit:,.0f}. Neighbouring "
        "ids were stored as one, so the wrong ones may match. Use a branch of whole numbers."
    )
