"""This machine as LLVM sees it, and loading object code into the running process."""

import functools
import threading
from typing import Any

import llvmlite
from llvmlite import binding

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
