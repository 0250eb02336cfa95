"""Machine code: the processor that it is made for, loading it into the running process, and its cache on disk.

A cached kernel is one checksummed file that is moved into place, so jobs need no lock.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from effcorr.files.output import replacing

_loading = threading.Lock()


@functools.cache
def identity() -> tuple[str, str, str, str]:
    """Return what compiled code depends on, as the nodes that share a cache can have different processors."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features, llvmlite.__version__


def target() -> Any:
    """Return LLVM's target machine for this processor."""
    triple, processor, features, _ = identity()
    relocation = "default"
    if triple.startswith("x86"):
        relocation = "static"
    elif triple.startswith("p"):
        relocation = "pic"
    return binding.Target.from_triple(triple).create_target_machine(
        processor, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def address(code: bytes, symbol: str) -> int:
    """Load machine code for the life of the process, and return the address of a function in it."""
    with _loading:
        engine = _engine()
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine.get_function_address(symbol)


@functools.cache
def _engine() -> Any:
    """Return the one LLVM engine of this process, which keeps all loaded code alive."""
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target())


_CHECKSUM_BYTES = 32


def load_cached(name: str) -> bytes | None:
    """Return the stored machine code of a kernel, or None if there is no undamaged copy."""
    for folder in _cache_folders():
        with contextlib.suppress(OSError):
            stored = (folder / f"{name}.kernel").read_bytes()
            if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
                return stored[_CHECKSUM_BYTES:]
    return None


def save_cached(name: str, code: bytes) -> None:
    """Store the code in the first folder that can be written. If there is none, the next run compiles again."""
    for folder in _cache_folders():
        with contextlib.suppress(OSError):
            with replacing(folder / f"{name}.kernel") as temporary:
                temporary.write_bytes(hashlib.sha256(code).digest() + code)
            return


def _cache_folders() -> Iterator[Path]:
    """Yield the folders that may hold kernels, the preferred one first."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        yield Path(chosen) / "effcorr"
    else:
        yield Path(__file__).parent / "__pycache__"
        home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        if home.is_absolute():
            yield home / "effcorr"
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"effcorr-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        # Cached code gets executed, so nobody else may be able to put it there.
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield private
