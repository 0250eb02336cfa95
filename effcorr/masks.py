"""numpy's masks, which a conversion to a plain array or list would drop without a word."""

from collections.abc import Mapping

import numpy as np


def has_masked(value: object) -> bool:
    """Whether anything is masked, at any depth of lists and mappings.

    >>> has_masked([np.ma.array([1, 2], mask=[0, 1])]), has_masked(np.ma.array([1, 2]))
    (True, False)
    """
    if isinstance(value, Mapping):
        return any(map(has_masked, value.values()))
    if isinstance(value, list | tuple):
        return any(map(has_masked, value))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))
