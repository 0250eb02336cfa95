"""How a TTree stores one number: plainly, or packed into fewer bits as Double32_t and Float16_t are.

A packing is given by a range in a leaf's title or a member's comment. ROOT reads such text loosely, and wrote the
numbers by what it understood. So its rules hold here, even where they miss what the author meant: `3*pi` is pi.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.events.members import MemberError

PACKED_KINDS = ("Double32_t", "Float16_t")
_TRUNCATED = np.dtype([("exponent", "u1"), ("mantissa", ">u2")])
_MOST_MANTISSA_BITS = 14
#: multiples of pi by their spelling. The first spelling that a limit contains decides.
_ANGLES = {"2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25, "pi": 1.0}


@dataclass(frozen=True)
class Coding:
    """Numbers of the type `stored` in the file, which become the type `wanted`."""

    stored: np.dtype[Any]
    wanted: np.dtype[Any]

    def decode(self, items: Array) -> Array:
        """Return the numbers that stored items stand for. The items may be in either byte order."""
        return items.astype(self.wanted, copy=False)


@dataclass(frozen=True)
class Scaled(Coding):
    """Numbers from `low` to `high`, stored as whole numbers that divide this range into 2^bits steps."""

    low: float
    high: float
    bits: int

    def decode(self, items: Array) -> Array:
        steps = min(1 << self.bits, 0xFFFFFFFF)
        steps_per_unit = steps / (self.high - self.low)
        values: Array = items / steps_per_unit + self.low
        return values.astype(self.wanted, copy=False)


@dataclass(frozen=True)
class Truncated(Coding):
    """Floats, stored as their exponent, their sign and the first `bits` bits of their mantissa."""

    bits: int

    def decode(self, items: Array) -> Array:
        sign_and_mantissa = items["mantissa"].astype(np.uint32)
        sign_bit = np.uint32(2 << self.bits)
        # A float32 has its sign in bit 31, its exponent in the bits 23 to 30, and its mantissa below.
        sign = (sign_and_mantissa & sign_bit) << (30 - self.bits)
        exponent = items["exponent"].astype(np.uint32) << 23
        mantissa = (sign_and_mantissa & (sign_bit - 1)) << (23 - self.bits)
        values: Array = (sign | exponent | mantissa).view(np.float32)
        return values.astype(self.wanted, copy=False)


def coding_of(kind: str, title: str = "") -> Coding:
    """Return the coding of a `kind`: Double32_t, Float16_t or numpy's name of a type. `title` may hold a range."""
    if kind not in PACKED_KINDS:
        return Coding(np.dtype(kind).newbyteorder(">"), np.dtype(kind))
    wanted = np.dtype(np.float64 if kind == "Double32_t" else np.float32)
    low, high, bits = parse_range(title)
    if low < high and math.isfinite(high - low):
        return Scaled(np.dtype(">u4"), wanted, low, high, bits)
    # Without a range, ROOT keeps the mantissa's length in the place of the lower limit.
    length = bits if bits <= _MOST_MANTISSA_BITS else low
    if not (low >= high and -1 < length < _MOST_MANTISSA_BITS + 1):
        raise MemberError(f'its range, "{title}", is not supported: ROOT garbles such numbers. Mend it and write anew.')
    if int(length):
        return Truncated(_TRUNCATED, wanted, int(length))
    if kind == "Float16_t":
        return Truncated(_TRUNCATED, wanted, 12)
    return Coding(np.dtype(">f4"), wanted)


def parse_range(title: str) -> tuple[float, float, int]:
    """Return the lower limit, the upper limit and the bits. As in ROOT, only the first two brackets are searched.

    >>> parse_range("[n] in cm [-1.5f, 2*4, 10]")
    (-1.5, 2.0, 10)
    """
    ranges = [text for text in re.findall(r"\[([^\]]*)\]", title)[:2] if "," in text]
    if not ranges:
        return 0.0, 0.0, 32
    low, high, *rest = ranges[0].split(",", 2)
    digits = re.match(r"\s*[-+]?\d+", "".join(rest))
    bits = 32
    if digits and 2 <= int(digits[0]) <= 32:
        bits = int(digits[0])
    return _limit(low), _limit(high), bits


def _limit(text: str) -> float:
    """Return the multiple of pi that the text names, or else the number that it begins with, or else 0."""
    text = text.lower().replace(" ", "").strip()
    for spelling, multiple in _ANGLES.items():
        if spelling in text:
            return (-multiple if "-" in text else multiple) * math.pi
    hexadecimal = re.match(r"[-+]?0x([\da-f]+\.?[\da-f]*|\.[\da-f]+)(p[-+]?\d{1,3})?", text)
    if hexadecimal:
        return float.fromhex(hexadecimal[0])
    decimal = re.match(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)", text)
    if not decimal:
        return 0.0
    return float(decimal[0])
