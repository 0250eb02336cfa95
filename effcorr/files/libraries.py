"""uproot and awkward, imported when first used. That takes a third of the start-up, and plain files need neither."""

import contextlib
import functools
import importlib
from collections.abc import Callable
from typing import Any

from effcorr.own_process import is_own_process


class _Deferred:
    """Stands for the module that `load` gives."""

    def __init__(self, load: Callable[[], Any]) -> None:
        self._load = functools.cache(load)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # as doctest and pickle ask
            raise AttributeError(name)
        return getattr(self._load(), name)


def use_libdeflate() -> None:
    """Inflate zlib baskets with libdeflate, nearly twice as fast. uproot has no public switch for reading."""
    with contextlib.suppress(AttributeError):
        importlib.import_module("uproot").compression._DecompressZLIB.library = "deflate"


def _load_uproot() -> Any:
    if is_own_process():  # the switch holds for the whole process
        use_libdeflate()
    return importlib.import_module("uproot")


ak: Any = _Deferred(lambda: importlib.import_module("awkward"))
uproot: Any = _Deferred(_load_uproot)
