"""A first pass over a MATLAB file. scipy believes the sizes and types that a file declares, and may crash on them."""

import math
import struct
import zlib
from collections.abc import Iterator

from ...kernel.errors import InputError
from ..files import MIB, too_large
from ..limits import MAX_NETWORK_BYTES, MAX_PARTS, MAX_WEIGHTS, Allowance

_MATRIX, _COMPRESSED = 14, 15
_PLAIN = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)  # integers, floats and text
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800
_MAX_DEPTH = 50
_MAX_VERSION_4_BYTES = 16 * MIB

_Element = tuple[int, memoryview]


class _Walk:
    """Raises ValueError unless each array has exactly the parts that its class and shape call for."""

    def __init__(self, order: str) -> None:
        self.order, self.unpacked = order, 0
        self.parts, self.numbers = Allowance(MAX_PARTS, "arrays and fields"), Allowance(2 * MAX_WEIGHTS, "numbers")

    def elements(self, data: memoryview, *, padded: bool = True) -> Iterator[_Element]:
        while len(data):
            self.parts.spend(1)
            kind, size = struct.unpack_from(f"{self.order}II", data)
            start, kind, size = (4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (8, kind, size)
            if start + size > len(data) or (start == 4 and (size > 4 or kind not in _PLAIN)):
                raise ValueError("it is damaged or cut off")
            yield kind, data[start : start + size]
            data = data[start + size + (-(start + size) % 8 if padded else 0) :]

    def integers(self, element: _Element) -> tuple[int, ...]:
        if len(element[1]) > 128:
            raise ValueError("an array has too many dimensions")
        return struct.unpack(f"{self.order}{len(element[1]) // 4}i", element[1])

    def matrix(self, data: memoryview, depth: int) -> None:
        if depth > _MAX_DEPTH:
            raise InputError(f"it nests more than {_MAX_DEPTH} deep.")
        if not (parts := list(self.elements(data))):
            return
        flags, _ = self.integers(parts[0])
        kind, shape = flags & 0xFF, () if flags & 0xFF == _OPAQUE else self.integers(parts[1])
        count, values = math.prod(shape), 1 + bool(flags & _COMPLEX)
        if min(shape, default=0) < 0:
            raise ValueError("a size is negative")
        if kind != _SPARSE:
            self.numbers.spend(math.prod(size or 1 for size in shape) if kind <= _CHAR else count)
        plain, nested = {_CELL: (3, count), _CHAR: (4, 0), _SPARSE: (5 + values, 0)}.get(kind, (3 + values, 0))
        if kind in (_STRUCT, _OBJECT):
            plain = 5 + (kind == _OBJECT)
            fields = len(parts[plain - 1][1]) // self.integers(parts[plain - 2])[0]
            Allowance(5000, "fields in one struct").spend(fields)  # scipy compares all pairs of them
            self.parts.spend(count + fields)
            nested = count * fields
        elif kind in (_FUNCTION, _OPAQUE):
            plain, nested = 3 + (kind == _OPAQUE), 1
        if len(parts) != plain + nested or any(part[0] not in _PLAIN for part in parts[:plain]):
            raise ValueError("an array is damaged")
        if kind not in (_CHAR, _OPAQUE):  # scipy reads all of the data before it looks at the shape
            self.numbers.spend(sum(max(len(part[1]) - 8 * count, 0) for part in parts[3:plain]) // 4)
        for part in parts[plain:]:
            self.variable(part, depth + 1)

    def variable(self, element: _Element, depth: int) -> None:
        if element[0] != _MATRIX:
            raise ValueError("an array is damaged")
        self.matrix(element[1], depth)

    def inflated(self, data: memoryview) -> _Element:
        content = zlib.decompressobj().decompress(data, MAX_NETWORK_BYTES - self.unpacked + 1)
        self.unpacked += len(content)
        if self.unpacked > MAX_NETWORK_BYTES:
            raise InputError(f"unpacked, {too_large(MAX_NETWORK_BYTES)}.")
        (element,) = self.elements(memoryview(content))
        return element


def check_sizes(content: bytes) -> None:
    """Raises InputError if the file is malformed, of version 7.3, or above the limits."""
    if 0 in content[:4]:  # version 4 has flat, unpacked arrays only
        if len(content) > _MAX_VERSION_4_BYTES:
            raise InputError(f"for a MATLAB file of version 4, {too_large(_MAX_VERSION_4_BYTES)}.")
        return
    if content[126:128] not in (b"IM", b"MI"):
        raise InputError("not a readable MATLAB file (its header is missing).")
    walk = _Walk("<" if content[126:128] == b"IM" else ">")
    if struct.unpack_from(f"{walk.order}H", content, 124)[0] >> 8 != 1:
        raise InputError("version 7.3 files are not read. Save it in MATLAB with save(..., '-v7').")
    try:
        for element in walk.elements(memoryview(content)[128:], padded=False):
            walk.variable(walk.inflated(element[1]) if element[0] == _COMPRESSED else element, 0)
    except InputError:
        raise
    except (ValueError, IndexError, ArithmeticError, struct.error, zlib.error) as error:
        raise InputError(f"not a readable MATLAB file ({error}).") from None
