"""Scans, which are GTC files and IDAT pairs, joined to their manifest."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gflflow.errors import InputError
from gflflow.intensities import RAW
from gflflow.readers.gtc import Gtc, read_gtc
from gflflow.readers.idat import NOT_GENOTYPING, Idat, check_start, read_idat
from gflflow.readers.probes import GREEN, RED, TWO_COLORS, UNKNOWN
from gflflow.readers.source import Source
from gflflow.readers.stream import COPY_AGAIN, Checksum

# Arrays draw their addresses from one stock, so another array's manifest finds many of its own.
_LEAST_FOUND = 0.95
_LEAST_BEADS = 2  # as in Illumina's own conversion, by gtc2vcf's idat2gtc.c
_RIGHT_MANIFEST = "Give the manifest of this array, and run each type of array on its own."
# The two alleles of a SNP, whichever their order and strand.
_PAIRS = {"AG": 1, "CT": 1, "AC": 2, "GT": 2, "AT": 3, "CG": 4, "DI": 5}
_PAIRS |= {pair[::-1]: kind for pair, kind in _PAIRS.items()}


def describe_scan(path: Path, start: bytes, *, rules: int, use_lrr: bool) -> Source | None:
    """Describe a GTC or one color of an IDAT. Returns None for any other file."""
    name, binary = path.name.lower().removesuffix(".gz"), 0 in start
    source = Source(path, "", marker=0, signals=("x", "y"), samples=[""], intensities=RAW)
    source.rules = rules
    if name.endswith(".idat") or (binary and start.startswith(b"IDAT")):
        check_start(path, start)
        source.layout = "idat"
    elif name.endswith(".gtc") or (binary and start.startswith(b"gtc")):
        gtc = read_gtc(path, lazily=True)
        source.layout, source.samples = "gtc", [gtc.sample]
        if gtc.has_lrr and (use_lrr or not gtc.arrays.keys() >= {"x", "y"}):
            source.intensities = ""
            source.signals = ("lrr", "baf") if "baf" in gtc.arrays else ("lrr",)
    return source if source.layout else None


def save_probes(probes: pl.DataFrame, manifest: Path, path: Path) -> None:
    """Write what `read_scan` needs of a manifest, where workers can load it."""
    names = probes["locus"].str.replace_all(r"[\t\r\n]", " ").str.join("\t\t\n")[0] + "\t\t\n"
    addresses = probes.select("address_a", "address_b").to_numpy().T.ravel()
    kinds = {f"[{pair[0]}/{pair[1]}]": kind for pair, kind in _PAIRS.items()}
    np.savez(
        path,
        manifest=str(manifest),
        keys=np.frombuffer(names.encode(), np.uint8),
        addresses=addresses,
        order=np.flatnonzero(addresses)[np.argsort(addresses[addresses != 0])],
        assay=probes["assay"].to_numpy(),
        pairs=probes.select(pl.col("snp").replace_strict(kinds, default=0, return_dtype=pl.Int8)),
    )


def read_scan(
    source: Source, checksums: Mapping[Path, Checksum]
) -> tuple[bytes, NDArray[np.float32]]:
    """The keys of the manifest's markers, and a scan's [signal, marker] values."""
    assert source.probes is not None
    probes = _load_probes(source.probes)
    if source.layout == "gtc":
        gtc = read_gtc(source.path, checksums.get(source.path))
        probes.check_gtc(gtc, source.path)
        if not gtc.arrays.keys() >= set(source.signals):
            raise InputError("changed while it was being read", "Run again.", source.path)
        return probes.keys, np.array([gtc.arrays[name] for name in source.signals], np.float32)
    means, places = read_colors(source, checksums)
    return probes.keys, means.take(places)


def manifest_keys(source: Source) -> bytes:
    """The keys that `read_scan` gives."""
    assert source.probes is not None
    return _load_probes(source.probes).keys


def read_colors(
    source: Source, checksums: Mapping[Path, Checksum]
) -> tuple[NDArray[np.float32], NDArray[np.intp]]:
    """An IDAT pair's intensities, and where each marker's X and Y lie among them.

    Red comes first, then green, and last a NaN for the probes that the scan lacks.
    """
    assert source.probes is not None
    green, red = (read_idat(path, checksums.get(path)) for path in source.files)
    if green.array != red.array or not np.array_equal(green.addresses, red.addresses):
        raise InputError(
            f"is not from the same array as {source.partner}: it has {len(green.addresses):,} bead "
            f"types of {green.array!r}, and that has {len(red.addresses):,} of {red.array!r}",
            f"{COPY_AGAIN} Keep the names that the scanner gave.",
            source.path,
        )
    if np.array_equal(green.means, red.means) and green.means.any():
        raise InputError(f"is a copy of {source.partner}", "Copy both colors again.", source.path)
    least = _LEAST_BEADS if source.rules > 2 else 1
    means = np.empty(2 * len(red.means) + 1, np.float32)
    for half, color in zip(np.split(means[:-1], 2), (red, green), strict=True):
        half[:] = color.means
        half[np.flatnonzero(color.beads < least)] = np.nan
    means[-1] = np.nan
    return means, _load_probes(source.probes).locate(green, source.path)


class _Probes:
    def __init__(self, path: Path) -> None:
        with np.load(path) as saved:
            self.manifest, self.keys = str(saved["manifest"]), saved["keys"].tobytes()
            self.addresses, self.order = saved["addresses"], saved["order"]
            self.assay, self.pairs = saved["assay"], saved["pairs"].ravel()
        self.last: tuple[NDArray[np.int32], NDArray[np.intp]] | None = None

    def locate(self, idat: Idat, path: Path) -> NDArray[np.intp]:
        """Where each marker's X and Y lie among the red and then the green intensities."""
        if (last := self.last) and np.array_equal(last[0], idat.addresses):
            return last[1]
        size = len(idat.addresses)
        ranks = np.argsort(idat.addresses, kind="stable")
        ranked, wanted = idat.addresses[ranks], self.addresses[self.order]
        at = np.minimum(np.searchsorted(ranked, wanted), size - 1)
        found = ranked[at] == wanted
        if found.sum() < max(_LEAST_FOUND * len(found), 1):
            cause = f"has only {found.sum():,} of the {len(found):,} addresses in {self.manifest}"
            if idat.is_sized_like_methylation:
                cause += f", and its {size:,} bead types are those of a methylation array"
                raise InputError(cause, NOT_GENOTYPING, path)
            raise InputError(f"{cause}, so that is another array's", _RIGHT_MANIFEST, path)
        rows = np.full(len(self.addresses), -1)
        rows[self.order[found]] = ranks[at[found]]
        a = rows[: len(self.assay)]
        b = np.where(self.assay == TWO_COLORS, a, rows[len(a) :])
        places = np.stack([a + size * (self.assay == GREEN), b + size * (self.assay != RED)])
        places[:, (a < 0) | (b < 0) | (self.assay == UNKNOWN)] = 2 * size
        self.last = idat.addresses.copy(), places
        return places

    def check_gtc(self, gtc: Gtc, path: Path) -> None:
        """A GTC names no markers, but its heterozygous calls show each one's alleles."""
        made = f"was made with {gtc.manifest or 'a manifest'} of {gtc.markers:,} markers"
        if gtc.markers != len(self.assay):
            cause = f"{made}, but {self.manifest} has {len(self.assay):,}"
            raise InputError(cause, _RIGHT_MANIFEST, path)
        step = 1 + gtc.markers // 5000
        calls = gtc.arrays.get("bases", np.zeros(gtc.markers, "<u2"))[::step]
        kinds = np.zeros(1 << 16, np.int8)
        kinds[np.frombuffer("".join(_PAIRS).encode(), "<u2")] = list(_PAIRS.values())
        called, expected = kinds[calls], self.pairs[::step]
        wrong = (called != expected)[(called > 0) & (expected > 0)]
        if wrong.sum() > 0.1 * len(wrong) + 2:
            raise InputError(
                f"{made}, and {wrong.mean():.0%} of its heterozygous calls have other alleles "
                f"than {self.manifest} gives",
                "Give that manifest, with its rows in their original order.",
                path,
            )


_load_probes = lru_cache(maxsize=1)(_Probes)
