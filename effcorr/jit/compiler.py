"""Has numba compile a kernel into object code with a C interface."""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numba
from llvmlite import binding

from effcorr.jit import Signature, machine


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is meant for the user's own code. A kernel is called as machine code, so it is compiled."""
    settings: Any = numba.config
    disabled = settings.DISABLE_JIT
    settings.DISABLE_JIT = 0
    try:
        yield
    finally:
        settings.DISABLE_JIT = disabled


@_compiling()
def compiled(function: Callable[..., Any], signature: Signature, reorder_sums: bool, symbol: str) -> tuple[bytes, bool]:
    """The code, and whether it runs without numba's runtime. An array is passed as a pointer and its shape."""
    options = {
        "error_model": "numpy",
        "boundscheck": False,
        "fastmath": {"reassoc", "contract"} if reorder_sums else False,
    }
    parameters = []
    types = []
    arguments = []
    for place, (dtype, dimensions) in enumerate(signature):
        name = f"a{place}"
        number = numba.from_dtype(dtype)
        shape = [f"{name}_{axis}" for axis in range(dimensions)]
        parameters += [name, *shape]
        if dimensions:
            types += [numba.types.CPointer(number), *[numba.int64] * dimensions]
            arguments.append(f"carray({name}, ({', '.join(shape)},))")
        else:
            types.append(number)
            arguments.append(name)
    call = f"function({', '.join(arguments)})"
    body = (
        f"{call}; return 0"
        if inspect.signature(function, eval_str=True).return_annotation is None
        else f"return {call}"
    )
    # numba has no variadic functions, so the entry point is written out for this signature.
    namespace = {"carray": numba.carray, "function": numba.njit(inline="always", **options)(function)}
    exec(f"def entry({', '.join(parameters)}): {body}", namespace)
    entry = numba.cfunc(numba.int64(*types), **options)(namespace["entry"])

    module = binding.parse_assembly(entry.inspect_llvm())
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration:
            value.linkage = "external" if value.name == entry.native_name else "internal"
    module.get_function(entry.native_name).name = symbol
    target = machine.target()
    builder = binding.create_pass_builder(target, binding.create_pipeline_tuning_options(speed_level=0))
    passes = binding.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_strip_dead_prototype_pass()
    passes.run(module, builder)
    stands_alone = all(each.name.startswith("llvm.") for each in module.functions if each.is_declaration)
    return target.emit_object(module), stands_alone
