"""How a TTree stores one number: plainly, or packed as Double32_t and Float16_t are.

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

_TRUNCATED = np.dtype([("exponent", "u1"), ("mantissa", ">u2")])
_MOST_MANTISSA_BITS = 14
#: the first of these that a limit contains decides
_ANGLES = {"2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25, "pi": 1.0}


@dataclass(frozen=True)
class Coding:
    """Numbers of the type `stored` in the file, which become the type `wanted`."""

    stored: np.dtype[Any]
    wanted: np.dtype[Any]

    def decode(self, items: Array) -> Array:
        """From items of the stored type, in either byte order."""
        return items.astype(self.wanted, copy=False)


@dataclass(frozen=True)
class Scaled(Coding):
    """Whole numbers that count steps from `low`."""

    low: float
    high: float
    bits: int

    def decode(self, items: Array) -> Array:
        """The numbers that the stored items stand for."""
        steps = min(1 << self.bits, 0xFFFFFFFF)
        values: Array = items / (steps / (self.high - self.low)) + self.low
        return values.astype(self.wanted, copy=False)


@dataclass(frozen=True)
class Truncated(Coding):
    """A float's exponent, then its sign and the first `bits` bits of its mantissa."""

    bits: int

    def decode(self, items: Array) -> Array:
        """The numbers that the stored items stand for."""
        mantissa = items["mantissa"].astype(np.uint32)
        sign = np.uint32(2 << self.bits)
        pattern = items["exponent"].astype(np.uint32) << 23 | (mantissa & (sign - 1)) << (23 - self.bits)
        pattern |= (mantissa & sign) << (30 - self.bits)
        values: Array = pattern.view(np.float32).astype(self.wanted, copy=False)
        return values


def coding_of(kind: str, title: str = "") -> Coding:
    """`kind` is Double32_t, Float16_t, or numpy's name of a plain type. `title` may hold a range."""
    if kind not in ("Double32_t", "Float16_t"):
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
    """The limits and the bits. Only the first two brackets are searched.

    >>> parse_range("[n] in cm [-1.5f, 2*4, 10]")
    (-1.5, 2.0, 10)
    """
    ranges = [text for text in re.findall(r"\[([^\]]*)\]", title)[:2] if "," in text]
    if not ranges:
        return 0.0, 0.0, 32
    low, high, *rest = ranges[0].split(",", 2)
    digits = re.match(r"\s*[-+]?\d+", "".join(rest))
    bits = 32
    if digits:
        bits = int(digits[0])
    return _limit(low), _limit(high), bits if 2 <= bits <= 32 else 32


def _limit(text: str) -> float:
    """A multiple of pi, or else the number that the text begins with, or else 0."""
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
