"""Takes the numbers out of a basket's entries in one compiled pass, which drops their headers and turns their bytes."""

import functools
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.jit.instructions import Instructions
from effcorr.jit.vector_code import LoadedLoop, type_text

#: bytes that are moved in one go. Most entries then need no loop, and the next overwrites the excess.
_BLOCK = 128


def unpacked(
    raw: Array, size: int, starts: Array, origin: int, header: int, item: np.dtype[Any]
) -> tuple[Array, Array] | None:
    """The items in raw[:size], in native byte order, and the entries' offsets. None if the `starts` cannot be right.

    `starts` count from `origin`, and there is at least one. Items take 1, 2, 4 or 8 bytes.
    """
    if not (0 <= size <= len(raw) and header >= 0 and starts[0] == origin):
        return None
    if len(raw) < size + _BLOCK:
        raw = np.concatenate([raw, np.zeros(_BLOCK, np.uint8)])
    items = np.empty(size + _BLOCK, np.uint8)
    offsets = np.empty(len(starts) + 1, np.int64)
    arrays = [raw, np.ascontiguousarray(starts).view(np.uint8), items, offsets]
    if _loop(starts.dtype, item.itemsize, item.isnative)(
        len(starts), arrays, np.array([origin, size, header], np.int64)
    ):
        return None
    return items[: offsets[-1] * item.itemsize].view(item.newbyteorder("=")), offsets


@functools.cache
def _loop(start_type: np.dtype[Any], item_bytes: int, is_native: bool) -> LoadedLoop:
    code = Instructions(["raw", "starts", "items", "offsets"])
    origin, size, header = (code.element("i64", "%constants", place) for place in range(3))
    code.put("i64", "0", "%offsets", 0)
    phis = [f"%{name} = phi i64 [0, %start], [%next_{name}, %moved]" for name in ("entry", "begin", "filled")]
    code.label("next", *phis)
    code.lines.append("%next_entry = add i64 %entry, 1")
    is_last = code.add("icmp eq i64 %next_entry, %count")
    stored = _start(code, start_type, code.add(f"select i1 {is_last}, i64 0, i64 %next_entry"))
    code.lines.append(f"%next_begin = select i1 {is_last}, i64 {size}, i64 {code.add(f'sub i64 {stored}, {origin}')}")
    first = code.add(f"add i64 %begin, {header}")
    length = code.add(f"sub i64 %next_begin, {first}")
    code.branch(f"icmp slt i64 %next_begin, {first}", "give_up")
    code.branch(f"icmp sgt i64 %next_begin, {size}", "give_up")
    code.branch(f"icmp ne i64 {code.add(f'and i64 {length}, {item_bytes - 1}')}, 0", "give_up", "sound")
    _move(
        code, code.address("i8", "%raw", first), code.address("i8", "%items", "%filled"), length, item_bytes, is_native
    )
    code.lines.append(f"%next_filled = add i64 %filled, {length}")
    code.put("i64", code.add(f"udiv i64 %next_filled, {item_bytes}"), "%offsets", "%next_entry")
    code.branch("icmp slt i64 %next_entry, %count", "next")
    return code.compiled()


def _start(code: Instructions, dtype: np.dtype[Any], entry: str) -> str:
    kind = type_text(dtype)
    start = code.add(f"load {kind}, ptr {code.address(kind, '%starts', entry)}, align 1")
    if not dtype.isnative:
        start = code.intrinsic(kind, f"bswap.{kind}", [(kind, start)])
    return start if kind == "i64" else code.add(f"sext {kind} {start} to i64")


def _move(code: Instructions, source: str, target: str, length: str, item_bytes: int, is_native: bool) -> None:
    count, bits = _BLOCK // item_bytes, 8 * item_bytes
    vector = f"<{count} x i{bits}>"
    code.label("block", "%done = phi i64 [0, %sound], [%next_done, %block]")
    block = code.add(f"load {vector}, ptr {code.address('i8', source, '%done')}, align 1")
    if not is_native:
        block = code.intrinsic(vector, f"bswap.v{count}i{bits}", [(vector, block)])
    code.lines.append(f"store {vector} {block}, ptr {code.address('i8', target, '%done')}, align 1")
    code.lines.append(f"%next_done = add i64 %done, {_BLOCK}")
    code.branch(f"icmp slt i64 %next_done, {length}", "block", "moved")
