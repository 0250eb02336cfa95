"""The fast way from a TTree basket to a Column, for branches of plain numbers.

uproot reads and inflates the basket. One compiled pass then drops the per-entry headers of std::vector and the
like, which costs uproot about as much as the inflating.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import uproot

from effcorr.arrays import Array
from effcorr.events.chunk import Column
from effcorr.jit import kernel

_COPY_STEP = 32


def basket_decoder(interpretation: Any) -> Callable[[Any], Column] | None:
    """A function from basket to Column, or None if the branch has to go through uproot's own interpretation."""
    jagged = type(interpretation) is uproot.AsJagged
    content = interpretation.content if jagged else interpretation
    if type(content) is not uproot.AsDtype or content.from_dtype.kind not in "biuf":
        return None
    stored, wanted = content.from_dtype, content.to_dtype.newbyteorder("=")

    def decode(basket: Any) -> Column:
        if not jagged:
            return Column(basket.data.view(stored).astype(wanted))
        if basket.byte_offsets is None:  # ROOT can leave the offsets to be worked out from the counter branch
            array = basket.array(library="np")
            counts = np.cumsum([0, *map(len, array)], dtype=np.int64)
            return Column(np.concatenate([np.zeros(0, wanted), *array]), counts)
        payload = np.empty(len(basket.data) + _COPY_STEP, np.uint8)
        offsets = np.empty(len(basket.byte_offsets), np.int64)
        starts = basket.byte_offsets.astype(np.int64)
        data = np.ascontiguousarray(basket.data).view()
        data.flags.writeable = False  # one compiled version, whichever library inflated the basket
        if not strip_headers(data, starts, interpretation.header_bytes, stored.itemsize, payload, offsets):
            raise ValueError("the entry offsets of a basket do not fit its data")
        return Column(payload[: offsets[-1] * stored.itemsize].view(stored).astype(wanted), offsets)

    return decode


@kernel()
def strip_headers(data: Array, starts: Array, header: int, item_size: int, payload: Array, offsets: Array) -> bool:
    """Copy each entry's bytes after its header, and count its items. False if `starts` cannot be right."""
    filled = 0
    offsets[0] = 0
    shift = (item_size > 1) + (item_size > 2) + (item_size > 4)
    for entry in range(len(starts) - 1):
        start, stop = starts[entry] + header, starts[entry + 1]
        size = stop - start
        if starts[entry] < 0 or size < 0 or stop > len(data) or size & (item_size - 1):
            return False
        # Copying a little too much keeps the loop in whole vectors. The next entry overwrites the excess.
        count = min((size + _COPY_STEP - 1) & -_COPY_STEP, len(data) - start)
        source, target = data[start:], payload[filled:]
        for i in range(np.uint64(count)):
            target[i] = source[i]
        filled += size
        offsets[entry + 1] = filled >> shift
    return True
