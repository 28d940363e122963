"""Illumina's GTC, versions 3 to 5: one array's results, in the order of its manifest."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflflow.errors import InputError
from gflflow.readers.binary import Binary
from gflflow.readers.idat import MOST_BYTES
from gflflow.readers.stream import Checksum

_COUNT, _SAMPLE, _MANIFEST, _SLIDE = 1, 10, 101, 1016
_INLINE = (1, 2, 3)  # fields whose entry in the table of contents is their value
_ARRAYS = {
    "x": (1000, "<u2", "its raw X"),
    "y": (1001, "<u2", "its raw Y"),
    "bases": (1003, "<u2", "its base calls"),
    "baf": (1012, "<f4", "its BAF"),
    "lrr": (1013, "<f4", "its LRR"),
}


class Gtc(NamedTuple):
    sample: str
    manifest: str
    markers: int
    arrays: dict[str, NDArray[Any]]  # those of _ARRAYS that it has

    @property
    def has_lrr(self) -> bool:
        """Software that computes none can still write the field, full of zeros or NaN."""
        lrr = self.arrays.get("lrr", np.zeros(0))
        return any(bool((np.abs(part) > 0).any()) for part in (lrr[:1000], lrr))


def read_gtc(path: Path, checksum: Checksum | None = None, *, lazily: bool = False) -> Gtc:
    """Read a GTC. With `lazily`, a plain file's arrays are read only if they are used."""
    with path.open("rb") as start:
        plain = start.read(3) == b"gtc"
    if lazily and plain:
        file = Binary(path, np.memmap(path, mode="r"))
    else:
        file = Binary.load(path, MOST_BYTES, checksum)
    if file.data[:3].tobytes() != b"gtc":
        raise file.error("it does not start as a GTC")
    if (version := file.integer(3, "its version", "B")) not in (3, 4, 5):
        remedy = "Give the IDAT files instead, or convert it with bcftools +gtc2vcf."
        raise InputError(f"is a GTC of version {version}, and only 3 to 5 are known", remedy, path)
    contents = file.contents(4, "<i4")
    count = file.field(contents, _COUNT, "a count")
    arrays, ends = {}, [0]
    for name, (code, dtype, what) in _ARRAYS.items():
        if code not in contents:
            continue
        length = file.integer(contents[code], what)
        ends.append(contents[code] + 4 + length * np.dtype(dtype).itemsize)
        if length:
            arrays[name] = file.array(contents[code] + 4, dtype, length, what)
            if length != count:
                raise file.error(f"{what} has {length:,} values for {count:,} markers")
    last = max(offset for code, offset in contents.items() if code not in _INLINE) if arrays else 0
    file.array(last, "u1", 1, "its last field")
    file.check_end(max(ends))
    for name, other in () if lazily else (("lrr", "x"), ("x", "y"), ("y", "x")):
        if name in arrays and other in arrays:
            file.check_holes(arrays[name], arrays[other], _ARRAYS[name][2])
    sample, manifest, _ = (
        file.text(contents[code], "a name")[0].strip() if code in contents else ""
        for code in (_SAMPLE, _MANIFEST, _SLIDE)
    )
    found = Gtc(sample, manifest, count, arrays)
    if not found.has_lrr and not arrays.keys() >= {"x", "y"}:
        raise file.error("it has neither LRR nor intensities")
    return found
