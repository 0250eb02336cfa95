"""Compiles kernels with numba and caches them in a way that suits a cluster.

numba's own cache numbers its files through an index that is read, changed and rewritten without a lock, so jobs that
start together can end up with one signature's entry pointing at another's code. It also fails where nothing is
writable. Here each compiled kernel is one file, named after all that it depends on and moved into place atomically.
This is the only module that touches numba's internals.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler, serialize

from effcorr.arrays import digest
from effcorr.files.atomic import replacing

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(*, reorder_sums: bool = False) -> Callable[[Function], Function]:
    """Decorator for a loop over arrays that allocates nothing and calls no other kernel.

    `reorder_sums` lets the compiler vectorise additions. NaN keeps its meaning either way.
    """

    def decorate(function: Function) -> Function:
        fastmath = {"reassoc", "contract"} if reorder_sums else False
        dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, _nrt=False)(function)
        if hasattr(dispatcher, "_cache"):  # not under NUMBA_DISABLE_JIT
            dispatcher._cache = _KernelCache(function)
        return cast(Function, dispatcher)

    return decorate


def _cache_folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "effcorr"
    else:
        yield Path(__file__).parent / "__pycache__"
        yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "effcorr"
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"effcorr-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        # Cached code gets executed, so nobody else may be able to put it there.
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield private


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file_name(self, signature: Any, codegen: Any) -> str:
        source = Path(inspect.getfile(self._function)).read_bytes() + Path(__file__).read_bytes()
        key = digest(source, str(signature), codegen.magic_tuple(), numba.__version__, sys.version)
        return f"{self._function.__name__}-{key}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Unlike numba, do not load the compiler's registries: that takes half a second, and only compiling needs them.
        name = self._file_name(signature, context.codegen())
        for folder in _cache_folders():
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        payload = serialize.dumps(result._reduce())
        for folder in _cache_folders():
            with contextlib.suppress(OSError):
                with replacing(folder / self._file_name(signature, result.codegen)) as temporary:
                    temporary.write_bytes(hashlib.sha256(payload).digest() + payload)
                return
