"""A simulated cohort as a scanner delivers it: IDAT pairs by chip, a manifest and a sample sheet.

Each marker gets three clusters, through which an array's LRR and BAF go back to X and Y. Each
array then gets its own gains, background and crosstalk, for each bead pool and type of probe.
As on modern arrays, rare variants have pools of their own, which show only one kind of homozygote.
"""

import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from gflflow.columns import MALE
from gflflow.errors import InputError
from gflflow.files import atomic
from gflflow.simulate.cohort import SimulatedCohort
from gflflow.simulate.designs import simulate_cohort
from gflflow.simulate.files import simulate
from gflflow.simulate.markers import BUILD
from gflflow.store.conversion import LEAST_ARRAYS

_PER_CHIP = 24
_POOL_MARKERS = 25_000
_RARE = 0.06  # the frequency of an allele, below which its marker is in a pool of rare variants
_INFINIUM_I = 0.06
_CONTROLS = 23  # bead types that no marker uses


class Chip:
    """A type of BeadChip with given markers: `locus`, `chrom`, `position`, `intensity_only`.

    Where they have the `frequency` of B, a pool is added for rare B and one for rare A.
    """

    def __init__(self, name: str, markers: pl.DataFrame, seed: int) -> None:
        self.name, self.markers, self.seed = name, markers, seed
        rng, n = np.random.default_rng([seed, 20]), markers.height
        self.assay = np.where(rng.random(n) < _INFINIUM_I, rng.integers(1, 3, n), 0)
        self.pool = rng.integers(1 + n // _POOL_MARKERS, size=n)
        if "frequency" in markers.columns:
            frequency, common = markers["frequency"].to_numpy(), 1 + n // _POOL_MARKERS
            rare = [frequency < _RARE, frequency > 1 - _RARE]
            self.pool = np.select(rare, [common, common + 1], self.pool)
        paired = np.flatnonzero(self.assay)
        self.addresses = np.sort(rng.choice(9 * 10**7, n + len(paired) + _CONTROLS, False)) + 10**6
        beads = rng.permutation(len(self.addresses))
        self.a, self.b = beads[:n], beads[:n].copy()  # each marker's rows in an IDAT
        self.b[paired] = beads[n : n + len(paired)]
        balance = rng.normal(0, 0.5, n)  # log2 of how much brighter B is than A
        aa = np.minimum(rng.lognormal(-3.6, 0.6, n), 0.2)
        bb = 1 - np.minimum(rng.lognormal(-3.9, 0.6, n), 0.2)
        ab = 2 / np.pi * np.arctan(2 ** (balance + rng.normal(0, 0.15, n)))
        self.theta = np.stack([aa, aa + ab * (bb - aa), bb])
        tilt = np.array([[-0.5], [0], [0.5]]) * balance + [[0], [0.15], [0]]
        self.r = 2 ** (rng.normal(0, 0.55, n) + tilt + rng.normal(0, 0.06, (3, n)))

    def scan(self, lrr: np.ndarray, baf: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The red and green mean of each bead type, and how many beads it has."""
        rng, n = np.random.default_rng([self.seed, 21, index]), len(lrr)
        # An export clips BAF, which hides the half of a homozygous cluster that lies outside.
        beyond = np.abs(rng.normal(0, 0.011, n)) * ((baf >= 1) * 1.0 - (baf <= 0))
        offset = 2 * (np.nan_to_num(baf) + beyond) - 1
        theta, r = (
            c[1] + np.abs(offset) * (np.where(offset < 0, c[0], c[2]) - c[1])
            for c in (self.theta, self.r)
        )
        cosine, sine = np.cos(theta * np.pi / 2), np.sin(theta * np.pi / 2)
        x, y = r * 2.0 ** np.nan_to_num(lrr) / (cosine + sine) * np.stack([cosine, sine])

        groups = (self.pool.max() + 1, 3)
        gain = rng.lognormal(np.log([7000, 4000]), 0.2)[:, None, None]
        gain = (gain * rng.lognormal(0, 0.1, (2, *groups)))[:, self.pool, self.assay]
        background = rng.uniform(80, 300, 2)
        crosstalk = rng.uniform(0.01, 0.05, 2)[:, None] * (self.assay == 0)
        first, second = (self.assay == 2).astype(int), (self.assay != 1).astype(int)  # 1 is green
        means = rng.normal(background[:, None], 20, (2, len(self.addresses)))
        markers = np.arange(n)
        means[first, self.a] = background[first] + gain[first, markers] * (x + crosstalk[0] * y)
        means[second, self.b] = background[second] + gain[second, markers] * (y + crosstalk[1] * x)
        beads = np.full(len(self.addresses), 15, np.uint8)
        beads[self.a[np.isnan(lrr)]] = 0
        return (means.clip(1, 65535) * (beads > 0)).round().astype("<u2"), beads

    def write_manifest(self, path: Path) -> None:
        """Illumina's CSV. An Infinium I probe's color follows from the base after the SNP."""
        paired, green = pl.Series(self.assay > 0), pl.Series(self.assay == 2)
        probe, tail = "ACGTTGCA" * 6 + "G", "GATTACCA" * 7
        alleles = pl.when(paired).then(pl.lit("[A/T]")).otherwise(pl.lit("[A/G]"))
        after = pl.when(green).then(pl.lit("C")).otherwise(pl.lit("T"))
        a, b = (
            pl.Series(self.addresses[k]).cast(pl.String).str.zfill(10) for k in (self.a, self.b)
        )
        table = self.markers.select(
            IlmnID=pl.col("locus") + "-0_T_F_1",
            Name="locus",
            IlmnStrand=pl.lit("TOP"),
            SNP=alleles,
            AddressA_ID=a,
            AlleleA_ProbeSeq=pl.when(paired)
            .then(pl.lit(probe + "A"))
            .otherwise(pl.lit("T" + probe)),
            AddressB_ID=pl.when(paired).then(b),
            AlleleB_ProbeSeq=pl.when(paired).then(pl.lit(probe + "T")),
            GenomeBuild=pl.lit(BUILD.removeprefix("GRCh")),
            Chr="chrom",
            MapInfo="position",
            Species=pl.lit("Homo sapiens"),
            SourceSeq=pl.concat_str(pl.lit("T" + probe), alleles, after, pl.lit(tail)),
            BeadSetID=pl.Series(self.pool + 1400),
            Intensity_Only=pl.col("intensity_only").cast(pl.Int8),
            RefStrand=pl.lit("+"),
        ).sort("Name")
        heading = ["Illumina, Inc.", "[Heading]", f"Descriptor File Name,{self.name}.bpm"]
        heading += ["Assay Format,Infinium HTS", f"Loci Count ,{table.height}", "[Assay]", ""]
        with atomic(path) as scratch, scratch.open("wb", buffering=0) as file:
            file.write("\n".join(heading).encode())
            table.write_csv(file)
            file.write(b"[Controls]\n")

    def write_scans(self, folder: Path, signals: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
        """Write each array's two IDATs into the folder of its chip."""
        for index, (lrr, baf) in enumerate(signals):
            barcode, position = chip_place(index)
            means, beads = self.scan(lrr, baf, index)
            for color, values in zip(("Red", "Grn"), means, strict=True):
                with atomic(folder / barcode / f"{barcode}_{position}_{color}.idat") as scratch:
                    scratch.write_bytes(_idat(self.addresses, values, beads, barcode, position))


def chip_place(index: int) -> tuple[str, str]:
    """The barcode and the position of a cohort's array."""
    chip, place = divmod(index, _PER_CHIP)
    return str(204_000_000_001 + chip), f"R{place // 2 + 1:02}C{place % 2 + 1:02}"


def simulate_idat(
    out: str | Path,
    design: str = "pedigree",
    seed: int = 1,
    *,
    noise: float = 1.0,
    **sizes: int | None,
) -> list[str]:
    """`simulate`, with IDATs besides. The config for the exports becomes exports.yaml."""
    cohort = simulate_cohort(design, seed, noise=noise, **sizes)
    if len({array.platform.name for array in cohort.arrays}) > 1:
        cause = f"The {design} design has two platforms, and a run takes the IDATs of one"
        raise InputError(cause, "Choose another --design, or leave out --idat.")
    if len(cohort.arrays) < LEAST_ARRAYS:
        cause = (
            f"This study has {len(cohort.arrays)} arrays, and a run from IDATs takes {LEAST_ARRAYS}"
        )
        raise InputError(cause, "Give more --subjects, or leave out --idat.")
    lines = simulate(out, design, seed, noise=noise, **sizes)
    folder = Path(out).resolve()
    text = (folder / "config.yaml").read_text(encoding="utf-8")
    title, config = text.partition("\n")[0], yaml.safe_load(text)
    for name, changes in {
        "exports.yaml": {"out": str(folder / "results-from-exports")},
        "config.yaml": write_idats(cohort, folder),
    }.items():
        with atomic(folder / name) as scratch:
            scratch.write_text(
                f"{title}\n{yaml.safe_dump(config | changes, sort_keys=False)}", "utf-8"
            )
    return [
        *lines,
        f"That config starts from the IDATs, and {Path(out, 'exports.yaml')} from text.",
    ]


def write_idats(cohort: SimulatedCohort, out: Path) -> dict[str, object]:
    """Write the scans of a cohort on one platform, and return the settings that name them."""
    platform = cohort.arrays[0].platform
    markers = cohort.markers.table[platform.loci].with_columns(
        intensity_only=platform.intensity_only, frequency=cohort.markers.frequency[platform.loci]
    )
    chip = Chip(platform.name, markers, cohort.seed)
    for earlier in out.glob("idats/204*/204*_R??C??_???.idat"):  # of a larger simulation
        earlier.unlink()
    chip.write_manifest(out / "manifest.csv")
    chip.write_scans(out / "idats", map(cohort.signals, range(len(cohort.arrays))))
    sheet = pl.DataFrame(
        {
            "Sample_ID": array.sample,
            "SentrixBarcode_A": chip_place(index)[0],
            "SentrixPosition_A": chip_place(index)[1],
            "Sample_Plate": array.batch,
            "Gender": "Male" if array.sex == MALE else "Female",
            "Subject": array.subject,
            "Role": array.role or "",
        }
        for index, array in enumerate(cohort.arrays)
    )
    heading = f"[Header]\nProject Name,Simulation\n[Manifests]\nA,{chip.name}.bpm\n[Data]\n"
    with atomic(out / "SampleSheet.csv") as scratch:
        scratch.write_text(heading + sheet.write_csv(quote_style="never"), encoding="utf-8")
    return {
        "inputs": [str(out / "idats")],
        "markers": str(out / "manifest.csv"),
        "samples": str(out / "SampleSheet.csv"),
    }


def _idat(
    addresses: np.ndarray, means: np.ndarray, beads: np.ndarray, barcode: str, position: str
) -> bytes:
    def text(*words: str) -> bytes:
        return b"".join(bytes([len(word)]) + word.encode() for word in words)

    count, codes = struct.pack("<i", len(addresses)), addresses.astype("<i4").tobytes()
    fields = {
        1000: count,
        102: codes,
        103: (means // 6).tobytes(),  # standard deviations
        104: means.tobytes(),
        107: beads.tobytes(),
        200: count + codes,
        400: bytes(4),
        401: text(""),
        402: text(barcode),
        403: text("BeadChip 24x1x4"),
        404: text(position),
        300: struct.pack("<i", 1) + text("1/1/2024 12:00:00 PM", "Scan", "", "gflflow", "1"),
    }
    head = [b"IDAT", struct.pack("<qi", 3, len(fields))]
    offset = 16 + 10 * len(fields)
    for code, body in fields.items():
        head.append(struct.pack("<Hq", code, offset))
        offset += len(body)
    return b"".join([*head, *fields.values()])
