"""Pages that are put together by hand, from the format's specification."""

import zlib
from types import SimpleNamespace

import numpy as np
import pytest
import zstandard

from effcorr.events.rntuple.pages import ENCODINGS, PageReader

SPLIT_TYPES = [kind for kind, encoding in ENCODINGS.items() if encoding.split]
INT32, INDEX64 = 0x07, 0x0F
COMPRESSORS = {b"ZS\x01": zstandard.compress, b"ZL\x08": zlib.compress}


def reader(kind, records, counts):
    """Of pages without checksums, so that the other checks are reached."""
    content = b"".join(records)
    file = SimpleNamespace(read=lambda start, count: content[start : start + count])
    listed = []
    offset = 0
    for record, count in zip(records, counts, strict=True):
        locator = SimpleNamespace(offset=offset, num_bytes=len(record))
        listed.append(SimpleNamespace(num_elements=count, has_checksum=False, locator=locator))
        offset += len(record)
    stored = np.dtype(ENCODINGS[kind].dtype)
    column = SimpleNamespace(idx=0, type=kind, nbits=8 * stored.itemsize, first_element_index=0)
    return PageReader(file, [column], [SimpleNamespace(suppressed=False, pages=listed)], stored.name, None)


def block(tag, data, claimed=None):
    frame = COMPRESSORS[tag](data)
    return tag + len(frame).to_bytes(3, "little") + (claimed or len(data)).to_bytes(3, "little") + frame


def split_page(values, coding):
    """With Python's whole numbers, which cannot overflow."""
    width = values.itemsize
    numbers = values.view(f"u{width}").tolist()
    if coding == "zigzag":
        numbers = [2 * number if number >= 0 else -2 * number - 1 for number in values.tolist()]
    if coding == "delta":
        numbers = [(number - before) % 256**width for before, number in zip([0, *numbers], numbers, strict=False)]
    return bytes(number // 256**byte % 256 for byte in range(width) for number in numbers)


@pytest.mark.parametrize("kind", SPLIT_TYPES)
@pytest.mark.parametrize("count", [4, 1003])  # shorter than a vector register, and no multiple of one
def test_a_split_page_gives_back_every_bit(kind, count):
    encoding = ENCODINGS[kind]
    width = np.dtype(encoding.dtype).itemsize
    words = np.frombuffer(np.random.default_rng(kind).bytes(count * width), f"u{width}").copy()
    words[:4] = [256**width - 1, 0, 256**width // 2, 256**width // 2 - 1]
    values = words.view(encoding.dtype)
    found = reader(kind, [split_page(values, encoding.coding)], [count]).read(0, count)
    assert found.dtype == values.dtype
    assert found.tobytes() == values.tobytes()


@pytest.mark.parametrize("tag", COMPRESSORS)
def test_one_block_and_several_give_the_same_page(tag):
    values = np.arange(500, dtype=np.int32) % 7
    data = values.tobytes()
    several = reader(INT32, [block(tag, data[:700]) + block(tag, data[700:])], [500]).read(0, 500)

    one = reader(INT32, [block(tag, data)], [500]).read(0, 500)
    assert one.tolist() == several.tolist() == values.tolist()


@pytest.mark.parametrize(("held", "claimed"), [(396, 400), (404, 400), (400, 396), (400, 404)])
def test_a_zstd_page_of_the_wrong_size_is_an_error(held, claimed):
    page = block(b"ZS\x01", bytes(held), claimed)
    with pytest.raises(ValueError, match=r"bytes|shape"):
        reader(INT32, [page], [100]).read(0, 100)


@pytest.mark.parametrize(
    ("start", "items", "expected"),
    [(0, 1, 0), (0, 2, 2), (0, 5, 3), (0, 99, 3), (1, 2, 1), (3, 3, 1), (3, 4, 2)],
)
def test_the_entries_that_fit_end_with_their_page(start, items, expected):
    ends = [np.array([2, 2, 5]).tobytes(), np.array([6, 9]).tobytes()]
    assert reader(INDEX64, ends, [3, 2]).fitting(start, 5, items) == expected


@pytest.mark.parametrize(("start", "count", "expected"), [(0, 2, 2), (0, 9, 3), (2, 9, 1), (3, 9, 2), (5, 9, 9)])
def test_how_many_elements_lie_in_one_page(start, count, expected):
    assert reader(INT32, [bytes(12), bytes(8)], [3, 2]).within_page(start, count) == expected
