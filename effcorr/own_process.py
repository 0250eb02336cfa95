"""Settings for a process that is effcorr's own. The Python API leaves its caller's process alone."""

import contextlib
import ctypes
import gc
import os
import sys

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_OWN_PROCESS = "EFFCORR_OWN_PROCESS"  # in the environment, so that workers inherit it


def is_own_process() -> bool:
    """Whether this is the command line or one of its workers, and not a program that imported effcorr."""
    return _OWN_PROCESS in os.environ


def tune_process() -> None:
    """Call before numpy is imported."""
    os.environ[_OWN_PROCESS] = "1"
    for name in _THREAD_LIMITS:  # a batch slot is one core, and threads would not help
        os.environ[name] = "1"
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "1"  # looking for them reads every installed package's metadata
    gc.set_threshold(100_000, 2, 2)  # imports make many objects and little garbage
    gc.callbacks.append(_spare_imports)
    if sys.platform == "linux":
        # glibc would hand each chunk's arrays back to the system, and fault them in again for the next chunk.
        with contextlib.suppress(OSError, AttributeError):
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            libc.mallopt(_M_TRIM_THRESHOLD, 128 << 20)
            libc.mallopt(_M_ARENA_MAX, 1)  # or each thread that fetches a remote file would keep a heap of its own


def _spare_imports(phase: str, info: dict[str, int]) -> None:
    """The first collection would search only imported modules, which stay. Exempt them from it and all later ones."""
    gc.callbacks.remove(_spare_imports)
    gc.freeze()
