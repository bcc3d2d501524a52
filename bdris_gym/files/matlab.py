"""Lists and reads the variables of MATLAB files from v4 to v7.

SciPy's reader cannot serve. One wrong byte can crash the process, it cannot list a file that holds
an object, and it allocates whatever a header inside a struct or a cell claims.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from .variables import NESTING, Fill, Variable, gathered, pieces, stacked

_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OPAQUE, _FLOATS, _NUMBERS = 1, 2, 17, (6, 7), range(6, 16)
_OTHER_CLASSES = {_STRUCT: "struct", 4: "text", 5: "sparse"}
_COMPLEX, _LOGICAL = 0x800, 0x200
_BUFFER_BYTES = 2**20


def v4_order(start: bytes) -> str | None:
    """The byte order of a v4 file, which has no signature, or None for any other file."""
    for order, lowest in (("<", 0), (">", 1000)):
        code, _, _, imaginary, name_bytes = struct.unpack(f"{order}5I", start[:20].ljust(20))
        if lowest <= code < lowest + 60 and imaginary < 2 and 0 < name_bytes < 4096:
            return order
    return None


def v4_variables(file: BinaryIO, order: str) -> Iterator[Variable]:
    at, end = 0, file.seek(0, io.SEEK_END)
    while at < end:
        file.seek(at)
        code, rows, columns, imaginary, name_bytes = struct.unpack(f"{order}5I", file.read(20))
        dtype, start = np.dtype(order + _V4_TYPES[code // 10 % 10]), at + 20 + name_bytes
        at = start + rows * columns * dtype.itemsize * (1 + imaginary)
        if at > end:
            raise EOFError("it ends inside an array")
        name = file.read(name_bytes).rstrip(b"\0").decode("latin1")

        def fill(
            out: np.ndarray, start: int = start, dtype: np.dtype = dtype, imaginary: int = imaginary
        ) -> None:
            file.seek(start)
            for part in (out.real, out.imag) if imaginary else (out,):
                _fill_from_bytes(part.T, file.read, dtype)

        kind = {0: "complex" if imaginary else "real", 1: "text"}.get(code % 10, "sparse")
        yield Variable(name, (rows, columns), kind, None if code % 10 else fill, from_matlab=True)


def v5_variables(file: BinaryIO, nested: bool) -> Iterator[Variable]:
    """v6 and v7 have the same layout as v5."""
    file.seek(126)
    order = {b"IM": "<", b"MI": ">"}.get(file.read(2))
    if order is None:
        raise ValueError("its header is not MATLAB's")
    at, end = 128, file.seek(0, io.SEEK_END)
    while at < end:
        file.seek(at)
        code, size = struct.unpack(f"{order}2I", file.read(8))
        if at + 8 + size > end:
            raise EOFError("it ends inside a variable")
        compressed = code == _COMPRESSED
        stream = _Stream(file, range(at + 8 * compressed, at + 8 + size), compressed, order)
        # The one without a name is MATLAB's own store for the file's objects.
        found = _matrix(stream, None, NESTING * nested)
        yield from (each for each in found if each.name[:1].isalnum() or each.name[:1] == "_")
        stream.rewind()  # frees its buffers
        at += 8 + size


class _Stream:
    """The bytes of one top-level variable, inflated as they are read."""

    def __init__(self, file: BinaryIO, span: range, compressed: bool, order: str) -> None:
        self._file, self._span, self._compressed, self.order = file, span, compressed, order
        self.rewind()

    def rewind(self) -> None:
        self.at, self._next, self._inflater = 0, self._span.start, zlib.decompressobj()

    def read(self, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            if not (more := self._more(count - len(data))):
                raise EOFError("it ends inside a variable")
            data += more
        self.at += count
        return bytes(data)

    def seek(self, at: int) -> None:
        if at < self.at:
            self.rewind()
        if not self._compressed:
            self.at, self._next = at, self._span.start + at
        while self.at < at:
            self.read(min(at - self.at, _BUFFER_BYTES))

    def verify(self) -> None:
        """Reads on to the checksum, which comes last. MATLAB itself sometimes leaves it out."""
        while self._compressed and (more := self._more(_BUFFER_BYTES)):
            self.at += len(more)
        length, is_unchecked = self.at, self._compressed and not self._inflater.eof
        self.rewind()
        if is_unchecked and length != self.tag()[2]:
            raise EOFError("a compressed variable does not end where it should")

    def tag(self) -> tuple[int, int, int]:
        """The type and the size of the next element, and where the one after it starts."""
        (code,) = struct.unpack(f"{self.order}I", self.read(4))
        if code >> 16:  # an element of up to four bytes shares a word with its size
            return code & 0xFFFF, code >> 16, self.at + 4
        (size,) = struct.unpack(f"{self.order}I", self.read(4))
        return code, size, self.at + size + -size % 8

    def header_field(self) -> bytes:
        _, size, end = self.tag()
        if size > _BUFFER_BYTES:
            raise ValueError("a variable's header is too long")
        return self.read(end - self.at)[:size]

    def integers(self) -> list[int]:
        return np.frombuffer(self.header_field(), f"{self.order}u4").tolist()

    def _more(self, most: int) -> bytes:
        if not self._compressed:
            return self._stored(most)
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._stored(2**16)
            if (data := self._inflater.decompress(packed, most)) or not packed:
                return data
        return b""

    def _stored(self, most: int) -> bytes:
        self._file.seek(self._next)
        data = self._file.read(max(min(most, self._span.stop - self._next), 0))
        self._next += len(data)
        return data


def _matrix(stream: _Stream, field: str | None, nested: int) -> Iterator[Variable]:
    """The array that starts here, or what it holds, to a depth of `nested` cell or struct arrays.

    `field` is its name inside those, and None at the top level.
    """
    code, size, end = stream.tag()
    if code != _MATRIX:
        raise ValueError("a variable has no header")
    if not size:
        yield Variable(field or "", (0, 0), "empty", from_matlab=True)
        return
    flags = stream.integers()[0]
    matlab_class = flags & 0xFF
    shape = () if matlab_class == _OPAQUE else tuple(stream.integers())
    own_name = stream.header_field().decode("latin1")
    name = own_name if field is None else field

    if matlab_class in _NUMBERS:
        kind = "real" if matlab_class in _FLOATS else "integer"
        kind = "complex" if flags & _COMPLEX else "logical" if flags & _LOGICAL else kind
        fill = _filler(stream, stream.at, kind == "complex", verify=field is None)
        yield Variable(name, shape, kind, fill, from_matlab=True)
    elif matlab_class == _CELL or (matlab_class == _STRUCT and nested):
        fields = _field_names(stream) if matlab_class == _STRUCT else [""]

        def element(prefix: str) -> list[Variable]:
            return [v for f in fields for v in _matrix(stream, prefix + f, max(nested - 1, 0))]

        if matlab_class == _STRUCT and math.prod(shape) == 1:
            found = [v for f in fields for v in _matrix(stream, name + f, nested)]
        elif nested:
            elements = (element("") for _ in range(math.prod(shape)))
            found = list(gathered(name, shape, elements, matlab_class == _CELL))
        else:
            cells = (cell for _ in range(math.prod(shape)) for cell in element(""))
            found = [stacked(name, shape, cells)]
        if field is None and any(variable.fill for variable in found):
            stream.verify()
        yield from found
    else:
        yield Variable(name, shape, _OTHER_CLASSES.get(matlab_class, "object"), from_matlab=True)
    if field is not None:
        stream.seek(end)


def _field_names(stream: _Stream) -> list[str]:
    (width,), names = stream.integers(), stream.header_field()
    starts = range(0, len(names), max(width, 1))
    return ["." + names[at : at + width].partition(b"\0")[0].decode("latin1") for at in starts]


def _filler(stream: _Stream, start: int, is_complex: bool, verify: bool) -> Fill:
    def fill(out: np.ndarray) -> None:
        at = start
        for part in (out.real, out.imag) if is_complex else (out,):
            stream.seek(at)
            code, size, at = stream.tag()
            # MATLAB stores whole numbers in the smallest type that holds them, whatever the class.
            if code not in _TYPES or size != out.size * np.dtype(_TYPES[code]).itemsize:
                raise ValueError("an array does not match its header")
            _fill_from_bytes(part.T, stream.read, np.dtype(stream.order + _TYPES[code]))
        if verify:
            stream.verify()

    return fill


def _fill_from_bytes(out: np.ndarray, read: Callable[[int], bytes], dtype: np.dtype) -> None:
    """Fills `out` from a stream that holds its values in C order."""
    for piece in pieces(out.shape):
        part = out[piece]
        part[...] = np.frombuffer(read(part.size * dtype.itemsize), dtype).reshape(part.shape)
