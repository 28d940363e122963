"""Illumina's IDAT, version 3: the mean intensity of each bead type in one color."""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflflow.errors import InputError
from gflflow.readers.binary import Binary
from gflflow.readers.stream import COPY_AGAIN, Checksum

MOST_BYTES = 256 << 20  # four times the largest array's

_COUNT, _ADDRESSES, _MEANS, _BEADS, _HISTORY = 1000, 102, 104, 107, 300
_BARCODE, _POSITION = 402, 404
# The numbers of bead types on the 27K, 450K, EPIC and EPIC v2 methylation arrays.
_METHYLATION = (
    (55_000, 55_500),
    (622_000, 623_000),
    (1_050_000, 1_053_000),
    (1_105_000, 1_105_500),
)
NOT_GENOTYPING = "gflflow reads genotyping arrays only. Remove it from the inputs."


class Idat(NamedTuple):
    addresses: NDArray[np.int32]
    means: NDArray[np.uint16]
    beads: NDArray[np.uint8]
    array: str  # barcode_position, as the scanner recorded it

    @property
    def is_sized_like_methylation(self) -> bool:
        return any(low <= len(self.addresses) <= high for low, high in _METHYLATION)


def check_start(path: Path, start: bytes) -> None:
    """Refuse a file whose first bytes are not those of a genotyping IDAT."""
    if not start.startswith(b"IDAT") or len(start) < 12:
        raise InputError("is truncated or damaged: it does not start as an IDAT", COPY_AGAIN, path)
    if struct.unpack_from("<i", start, 4)[0] == 1:
        cause = "is an encrypted IDAT (version 1), as expression arrays have"
        raise InputError(cause, NOT_GENOTYPING, path)
    if (version := struct.unpack_from("<q", start, 4)[0]) != 3:
        remedy = "Export a Final Report from GenomeStudio, or make a GTC with Illumina's software."
        raise InputError(f"is an IDAT of version {version}, and only 3 is known", remedy, path)


def read_idat(path: Path, checksum: Checksum | None = None) -> Idat:
    file = Binary.load(path, MOST_BYTES, checksum)
    check_start(path, file.data[:12].tobytes())
    contents = file.contents(12, "<i8")
    count = file.integer(file.field(contents, _COUNT, "a count"), "its number of bead types")
    addresses, means, beads = (
        file.array(
            file.field(contents, code, what), dtype, count, f"{what} of {count:,} bead types"
        )
        for code, dtype, what in (
            (_ADDRESSES, "<i4", "the addresses"),
            (_MEANS, "<u2", "the intensities"),
            (_BEADS, "u1", "the bead counts"),
        )
    )
    if not count:
        raise file.error("it has no bead types")
    file.array(max(contents.values()), "u1", 1, "its last field")
    file.check_end(
        max(
            contents[_ADDRESSES] + 4 * count, contents[_MEANS] + 2 * count, contents[_BEADS] + count
        )
    )
    file.check_holes(addresses, beads, "its addresses")
    file.check_holes(means, beads, "its intensities")
    file.check_holes(beads, means, "its bead counts")
    if _HISTORY in contents:  # It comes last, so reading it finds a cut near the end.
        offset = contents[_HISTORY] + 4
        for _ in range(5 * min(file.integer(offset - 4, "its history"), 1000)):
            offset = file.text(offset, "its history")[1]
    place = (
        file.text(contents[c], "its barcode")[0] for c in (_BARCODE, _POSITION) if c in contents
    )
    return Idat(addresses, means, beads, "_".join(place))
