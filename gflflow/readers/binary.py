"""Reading binary files whose offsets and lengths cannot be trusted."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gflflow.errors import InputError
from gflflow.readers.stream import COPY_AGAIN, Checksum, decode, open_bytes, read_bytes

_PIECE = 1 << 20
_MOST_FIELDS = 1000
_MOST_LAST_ZEROS = 16  # bytes; a scan's last fields are names and counts, of which few are zero
_HALF_BLOCK = 2048  # bytes, so that a lost block of a disk holds a whole one wherever it starts


class Binary:
    """The bytes of a file. Every read is checked against its size before memory is taken."""

    def __init__(self, path: Path, data: Any) -> None:
        self.path, self.data = path, np.frombuffer(data, np.uint8)

    @classmethod
    def load(cls, path: Path, limit: int, checksum: Checksum | None = None) -> "Binary":
        """Read a whole file, unpacking it if need be, unless it has more than `limit` bytes."""
        pieces, size = list[bytes](), 0
        with open_bytes(path, checksum) as file:
            step = min(max(path.stat().st_size, _PIECE), limit + 1)  # A plain file is one piece.
            while piece := read_bytes(file, _PIECE if pieces else step, path):
                pieces.append(piece)
                size += len(piece)
                if size > limit:
                    cause = f"holds more than {limit >> 20:,} MiB, which no array's file does"
                    raise InputError(cause, COPY_AGAIN, path)
        return cls(path, b"".join(pieces))

    def error(self, cause: str) -> InputError:
        return InputError(f"is truncated or damaged: {cause}", COPY_AGAIN, self.path)

    def array(self, offset: int, dtype: Any, count: int, what: str) -> NDArray[Any]:
        size = count * np.dtype(dtype).itemsize
        if count < 0 or offset < 0 or offset + size > len(self.data):
            raise self.error(
                f"{what} would take {size:,} bytes from byte {offset:,}, "
                f"and the file has {len(self.data):,}"
            )
        return self.data[offset : offset + size].view(dtype)

    def integer(self, offset: int, what: str, dtype: str = "<i4") -> int:
        return int(self.array(offset, dtype, 1, what)[0])

    def text(self, offset: int, what: str) -> tuple[str, int]:
        """A string whose length comes first, seven bits to a byte, and the offset after it."""
        length = 0
        for shift in range(0, 35, 7):
            byte, offset = self.integer(offset, what, "B"), offset + 1
            length |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return decode(self.array(offset, "u1", length, what).tobytes()), offset + length

    def contents(self, offset: int, pointer: str) -> dict[int, int]:
        """A table of contents: a count, and then each field's code and offset."""
        count = self.integer(offset, "its table of contents")
        if count > _MOST_FIELDS:
            raise self.error(f"its table of contents claims {count:,} fields")
        entry = [("code", "<u2"), ("offset", pointer)]
        return dict(self.array(offset + 4, entry, count, "its table of contents").tolist())

    def field(self, contents: dict[int, int], code: int, what: str) -> int:
        if code not in contents:
            raise self.error(f"its table of contents does not list {what}")
        return contents[code]

    def check_end(self, end_of_values: int) -> None:
        """Refuse a file that is zeros from within its values on, as an interrupted copy can be."""
        start = min(end_of_values - 1, len(self.data) - _MOST_LAST_ZEROS)
        if not self.data[max(start, 0) :].any():
            raise self.error("its end is all zeros, as after an interrupted copy")

    def check_holes(self, values: NDArray[Any], measured: NDArray[Any], what: str) -> None:
        """Refuse values with a long run of zeros at probes that another field shows `measured`."""
        step = _HALF_BLOCK // values.itemsize
        blocks = values[: len(values) // step * step].view(np.uint8).reshape(-1, _HALF_BLOCK)
        filled = blocks.max(axis=1, initial=0) > 0
        for start in np.flatnonzero(~filled) * step if filled.any() else ():
            if np.count_nonzero(measured[start : start + step]) > step / 2:
                raise self.error(f"a stretch of {what} is all zeros, as after a faulty copy")
