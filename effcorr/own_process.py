"""Settings for the process of the `effcorr` command. The Python API leaves its caller's process alone."""

import contextlib
import ctypes
import gc
import os
import sys

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
#: parameters of mallopt, from glibc's malloc.h
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    """Limit numpy to one thread, and make memory cheap to reuse. Call this before numpy is imported."""
    for name in _THREAD_LIMITS:  # a batch slot is one core, and threads would not help
        os.environ[name] = "1"
    gc.set_threshold(100_000, 2, 2)  # uproot makes many objects for each tree, so search for garbage less often
    if sys.platform == "linux":
        # glibc would hand each chunk's arrays back to the system, and fault them in again for the next chunk.
        with contextlib.suppress(OSError, AttributeError):
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            libc.mallopt(_M_TRIM_THRESHOLD, 128 << 20)
            libc.mallopt(_M_ARENA_MAX, 1)  # or each thread that fetches a remote file would keep a separate heap
