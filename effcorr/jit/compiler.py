"""Has numba compile a kernel into object code with a C interface."""

import contextlib
import inspect
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numba
from llvmlite import binding, ir
from numba import float64, int64
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate, infer_global, make_concrete_template
from numba.extending import lower_builtin, models, register_model

from effcorr.jit import Signature, machine, vectors
from effcorr.jit.vectors import VECTOR_SIZE

#: LLVM writes a loop of known length out if that takes at most so many instructions
_USUAL_UNROLLING, _FULL_UNROLLING = 300, 8000


def compiled(
    function: Callable[..., Any], signature: Signature, symbol: str, reorder_sums: bool, unroll: bool
) -> tuple[bytes, bool]:
    """Return the object code of a kernel, and whether it can run in another process."""
    with _settings(unroll):
        entry = _entry_point(function, signature, reorder_sums)
    module = binding.parse_assembly(entry.inspect_llvm())
    # Keep only what the entry point needs, which leaves out numba's wrappers for Python.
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
    needs_numba = any(not callee.name.startswith("llvm.") for callee in module.functions if callee.is_declaration)
    # numba does not copy a large or strided constant array into the code, but writes its address there.
    holds_addresses = entry._library.has_dynamic_globals
    return target.emit_object(module), not (needs_numba or holds_addresses)


@contextlib.contextmanager
def _settings(unroll: bool) -> Iterator[None]:
    """Set the options of numba and LLVM for one compilation. They hold for the whole process, so they are put back."""
    settings: Any = numba.config
    with global_compiler_lock:
        disabled = settings.DISABLE_JIT
        settings.DISABLE_JIT = 0  # NUMBA_DISABLE_JIT is meant for the user's code. A kernel must be machine code.
        if unroll:
            binding.set_option("", f"-unroll-threshold={_FULL_UNROLLING}")
        try:
            yield
        finally:
            settings.DISABLE_JIT = disabled
            if unroll:
                binding.set_option("", f"-unroll-threshold={_USUAL_UNROLLING}")


def _entry_point(function: Callable[..., Any], signature: Signature, reorder_sums: bool) -> Any:
    """Return a compiled C function that calls the kernel. It takes each array as a pointer followed by its shape."""
    options = {
        "error_model": "numpy",
        "boundscheck": False,
        "fastmath": {"reassoc", "contract"} if reorder_sums else False,
    }
    parameters, types, arguments = [], [], []
    for index, (dtype, dimensions, tuple_length) in enumerate(signature):
        number = numba.from_dtype(dtype)
        values = []
        for member in range(tuple_length or 1):
            name = f"a{index}_{member}"
            shape = [f"{name}_{axis}" for axis in range(dimensions)]
            parameters += [name, *shape]
            types += [numba.types.CPointer(number), *[int64] * dimensions] if dimensions else [number]
            values.append(f"carray({name}, ({', '.join(shape)},))" if dimensions else name)
        arguments.append(f"({', '.join(values)},)" if tuple_length else values[0])
    call = f"function({', '.join(arguments)})"
    body = (
        f"{call}; return 0"
        if inspect.signature(function, eval_str=True).return_annotation is None
        else f"return {call}"
    )
    # numba has no variadic functions, so the entry point is written out for this signature.
    namespace = {"carray": numba.carray, "function": numba.njit(inline="always", **options)(function)}
    exec(f"def entry({', '.join(parameters)}): {body}", namespace)
    return numba.cfunc(numba.int64(*types), **options)(namespace["entry"])


# The rest teaches numba the functions of `vectors.py`, and arithmetic on vectors.

_DOUBLES = ir.VectorType(ir.DoubleType(), VECTOR_SIZE)
_INDICES = ir.VectorType(ir.IntType(64), VECTOR_SIZE)(list(range(VECTOR_SIZE)))
_ZEROS = _DOUBLES(None)
_VECTOR_BYTES = 8 * VECTOR_SIZE
_ALIGNMENT = ir.IntType(32)(8)
_ROW = numba.types.Array(float64, 1, "C", readonly=True)


class _VectorType(numba.types.Type):  # type: ignore[misc]
    """numba's type for a vector."""


_VECTOR = _VectorType("Vector")
register_model(_VectorType)(lambda manager, numba_type: models.PrimitiveModel(manager, numba_type, _DOUBLES))


def _teach(function: Callable[..., Any], signature: Any, emit: Callable[..., Any]) -> None:
    """Compile the calls of `function` that fit this numba signature to what `emit(builder, *values)` builds."""
    infer_global(function)(make_concrete_template(function.__name__, function, [signature]))
    lower_builtin(function, *signature.args)(lambda context, builder, _, values: emit(builder, *values))


def _broadcast(builder: Any, value: Any) -> Any:
    """Return a vector full of this number. A vector stays as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    vector = ir.VectorType(value.type, VECTOR_SIZE)(None)
    for index in range(VECTOR_SIZE):
        vector = builder.insert_element(vector, value, ir.IntType(32)(index))
    return vector


def _first(builder: Any, count: Any) -> Any:
    """Return the mask of a vector's first `count` elements."""
    return builder.icmp_signed("<", _INDICES, _broadcast(builder, count))


def _call_llvm(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    """Call one of LLVM's built-in functions."""
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}"), values, **options)


def _field(builder: Any, array: Any, name: str) -> Any:
    """Return a member of numba's description of an array, such as the address of its data."""
    return builder.extract_value(array, numba.core.datamodel.default_manager[_ROW].get_field_position(name))


def _vector_at(builder: Any, array: Any, start: Any, stop: Any) -> Any:
    address = builder.gep(_field(builder, array, "data"), [start])
    mask = _first(builder, builder.sub(stop, start))
    return _call_llvm(builder, f"masked.load.v{VECTOR_SIZE}f64.p0", _DOUBLES, address, _ALIGNMENT, mask, _ZEROS)


def _store_vector(builder: Any, array: Any, start: Any, stop: Any, vector: Any) -> None:
    address = builder.gep(_field(builder, array, "data"), [start])
    mask = _first(builder, builder.sub(stop, start))
    _call_llvm(builder, f"masked.store.v{VECTOR_SIZE}f64.p0", ir.VoidType(), vector, address, _ALIGNMENT, mask)


def _vector_take(builder: Any, values: Any, indices: Any, start: Any, stop: Any, offset: Any) -> Any:
    """Eight plain loads, which are quicker than the processor's instruction for a gather."""

    def element(array: Any, index: Any, length: Any) -> Any:
        clipped = _call_llvm(builder, "smin.i64", index.type, index, builder.sub(length, index.type(1)))
        return builder.load(builder.gep(_field(builder, array, "data"), [clipped]))

    vector = _ZEROS
    for lane in range(VECTOR_SIZE):
        index = builder.add(element(indices, builder.add(start, start.type(lane)), stop), offset)
        value = element(values, index, _field(builder, values, "nitems"))
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _keep_positive(builder: Any, test: Any, vector: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, _ZEROS), vector, _ZEROS)


def _vector_max(builder: Any, vector: Any) -> Any:
    return _call_llvm(builder, f"vector.reduce.fmax.v{VECTOR_SIZE}f64", ir.DoubleType(), vector)


def _keep_first(builder: Any, count: Any, value: Any) -> Any:
    return builder.select(_first(builder, count), _broadcast(builder, value), _ZEROS)


def _vector_sum(builder: Any, vector: Any) -> Any:
    double = ir.DoubleType()
    return _call_llvm(
        builder, f"vector.reduce.fadd.v{VECTOR_SIZE}f64", double, double(-0.0), vector, fastmath=["reassoc"]
    )


def _arithmetic(instruction: str) -> Callable[..., Any]:
    """Return what builds this instruction, for two vectors or for a vector and a number."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(_broadcast(builder, left), _broadcast(builder, right), flags=["contract"])

    return emit


def _zero_vectors(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The array lies on the stack, from where the compiler can move it to registers."""
    shape = [length.literal_value for length in signature.args]
    pointer = cgutils.alloca_once(builder, _DOUBLES, math.prod(shape))
    cgutils.memset(builder, pointer, context.get_constant(numba.intp, _VECTOR_BYTES * math.prod(shape)), 0)
    array = context.make_array(signature.return_type)(context, builder)
    strides = [_VECTOR_BYTES * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    lengths, steps = ([context.get_constant(numba.intp, number) for number in row] for row in (shape, strides))
    context.populate_array(array, data=pointer, shape=lengths, strides=steps, itemsize=_VECTOR_BYTES, meminfo=None)
    return array._getvalue()


@infer_global(vectors.zero_vectors)
class _ZeroVectors(AbstractTemplate):  # type: ignore[misc]
    prefer_literal = True

    def generic(self, shape: tuple[Any, ...], keywords: Any) -> Any:
        return numba.types.Array(_VECTOR, len(shape), "C")(*shape)


lower_builtin(vectors.zero_vectors, numba.types.VarArg(numba.types.IntegerLiteral))(_zero_vectors)
_teach(vectors.vector_at, _VECTOR(_ROW, int64, int64), _vector_at)
_teach(vectors.store_vector, numba.void(_ROW, int64, int64, _VECTOR), _store_vector)
_teach(vectors.vector_take, _VECTOR(_ROW, _ROW.copy(dtype=int64), int64, int64, int64), _vector_take)
_teach(vectors.keep_positive, _VECTOR(_VECTOR, _VECTOR), _keep_positive)
_teach(vectors.vector_max, float64(_VECTOR), _vector_max)
_teach(vectors.vector_sum, float64(_VECTOR), _vector_sum)
for _value in (_VECTOR, float64):
    _teach(vectors.keep_first, _VECTOR(int64, _value), _keep_first)
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operands in ((_VECTOR, _VECTOR), (_VECTOR, float64), (float64, _VECTOR)):
        for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
            _teach(_operator, _VECTOR(*_operands), _arithmetic(_instruction))
