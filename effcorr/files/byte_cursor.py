"""Steps through the bytes of a stored object, for the readers that need only a few of its members."""

from __future__ import annotations

import functools
import struct
from typing import Any

import numpy as np

from effcorr.arrays import Array

_HAS_BYTE_COUNT = 1 << 30
_NEW_CLASS = 0xFFFFFFFF
_KNOWN_CLASS = 1 << 31
_REFERENCE_OFFSET = 2
_IS_REFERENCED = 1 << 4

_compiled = functools.lru_cache(maxsize=256)(struct.Struct)


class ByteCursor:
    """Raises ValueError or struct.error at anything unexpected."""

    def __init__(self, data: bytes, key_bytes: int = 0) -> None:
        self.data = data
        #: references within the object count from the start of its key
        self.key_bytes = key_bytes
        self.place = 0

    def numbers(self, layout: str) -> tuple[Any, ...]:
        compiled = _compiled(layout)
        found = compiled.unpack_from(self.data, self.place)
        self.place += compiled.size
        return found

    def enter(self, versions: tuple[int, ...] = ()) -> int:
        """Pass the header of an object. Returns where the object ends."""
        size, version = self.numbers(">IH")
        if not size & _HAS_BYTE_COUNT or (versions and version not in versions):
            raise ValueError("another layout")
        return int(self.place - 2 + size - _HAS_BYTE_COUNT)

    def enter_pointer(self) -> tuple[str | None, int]:
        """Pass the header of an object behind a pointer. Returns its class, and where it ends.

        The class is None for a null pointer, and for an object that is stored elsewhere.
        """
        (size,) = self.numbers(">I")
        if not size & _HAS_BYTE_COUNT:
            return None, self.place
        end = self.place + size - _HAS_BYTE_COUNT
        (tag,) = self.numbers(">I")
        if tag == _NEW_CLASS:
            name = self._class_at(self.place - 4)
            self.place += len(name) + 1
            return name, end
        return self._class_at(tag - _KNOWN_CLASS - _REFERENCE_OFFSET - self.key_bytes), end

    def follow_pointer(self) -> tuple[str, ByteCursor] | None:
        """Pass a pointer. Gives the class and the start of its object, wherever that is stored. None if it is null."""
        (tag,) = struct.unpack_from(">I", self.data, self.place)
        target = ByteCursor(self.data, self.key_bytes)
        target.place = self.place if tag & _HAS_BYTE_COUNT else tag - _REFERENCE_OFFSET - self.key_bytes
        _, self.place = self.enter_pointer()
        if not tag:
            return None
        class_name = target.enter_pointer()[0] if target.place >= 0 else None
        if class_name is None:
            raise ValueError("another layout")
        return class_name, target

    def _class_at(self, place: int) -> str:
        if place < 0 or struct.unpack_from(">I", self.data, place) != (_NEW_CLASS,):
            raise ValueError("another layout")
        return self.data[place + 4 : self.data.index(0, place + 4)].decode("ascii")

    def skip_tobject(self) -> None:
        """Pass the members of TObject, which have no header."""
        version, bits = self.numbers(">H4xI")
        if version != 1 or bits & _IS_REFERENCED:
            raise ValueError("another layout")

    def skip_objects(self, count: int) -> None:
        for _ in range(count):
            self.place = self.enter()

    def whole_object(self) -> bytes:
        start = self.place
        self.skip_objects(1)
        return self.data[start : self.place]

    def array(self, dtype: str) -> Array:
        (count,) = self.numbers(">I")
        values = np.frombuffer(self.data, dtype, count, self.place)
        self.place += values.nbytes
        return values

    def text(self) -> str:
        (size,) = self.numbers(">B")
        if size == 255:
            (size,) = self.numbers(">I")
        return str(self.numbers(f"{size}s")[0].decode(errors="surrogateescape"))
