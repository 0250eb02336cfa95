"""Efficiency-corrected cumulants of particle numbers, after M. Kitazawa's formulas.

The names below are the public API. They are imported on first use, because the command has to limit numpy's threads
before numpy is imported.
"""

import importlib
from typing import TYPE_CHECKING, Any

from effcorr.errors import ConfigError, DataError, EffcorrError

if TYPE_CHECKING:
    from effcorr.api import merge, plot, run
    from effcorr.counts import correct_counts, observed_cumulants, true_cumulants
    from effcorr.report.result import Result, Row

__version__ = "0.3.0"
__all__ = [
    "ConfigError",
    "DataError",
    "EffcorrError",
    "Result",
    "Row",
    "correct_counts",
    "merge",
    "observed_cumulants",
    "plot",
    "run",
    "true_cumulants",
]

_MODULES = {
    "api": ("merge", "plot", "run"),
    "counts": ("correct_counts", "observed_cumulants", "true_cumulants"),
    "report.result": ("Result", "Row"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"effcorr.{module}"), name)
    raise AttributeError(f"module 'effcorr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
