"""Running other people's callers, where they are installed."""

import shutil
import subprocess
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import polars as pl

from gflflow.errors import InputError
from gflflow.readers.calls import CallList, read_calls
from gflflow.store import Cohort

# Reads sequences, each led by its length, and writes the last value of each segment.
_CBS = """
suppressMessages(library(DNAcopy))
input <- file(commandArgs(TRUE)[1], "rb")
while (length(n <- readBin(input, "double")) > 0) {
    y <- readBin(input, "double", n)
    set.seed(1)
    ends <- if (n < 2) n else segment(CNA(y, rep(1, n), seq_len(n)), verbose = 0)$output$loc.end
    cat(sprintf("%d", as.integer(ends)), "\\n")
}
"""


def has_cbs() -> bool:
    command = ["Rscript", "-e", "library(DNAcopy)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def cbs(sequences: Iterable[np.ndarray], scratch: Path, cores: int = 1) -> list[np.ndarray]:
    """DNAcopy's segments of each sequence at its defaults, as rows of (start, stop)."""
    measured = []
    with ExitStack() as stack:
        files = [stack.enter_context((scratch / f"cbs{k}").open("wb")) for k in range(cores)]
        for k, values in enumerate(sequences):
            measured.append(np.flatnonzero(~np.isnan(values)).astype(np.int32))
            np.r_[len(measured[k]), values[measured[k]]].astype(float).tofile(files[k % cores])
    (scratch / "cbs.R").write_text(_CBS)
    commands = [["Rscript", "cbs.R", f"cbs{k}"] for k in range(cores)]
    lines = [output.splitlines() for output in _run_all(commands, scratch)]
    spans = []
    for k, index in enumerate(measured):
        ends = np.array([end for end in map(int, lines[k % cores][k // cores].split()) if end], int)
        spans.append(np.column_stack([index[np.r_[0, ends][:-1]], index[ends - 1] + 1]))
    return spans


def loci_of(cohort: Cohort) -> pl.DataFrame:
    """A store's markers, to be written out again."""
    sizes = [part.stop - part.start for part in cohort.chromosomes.values()]
    return pl.DataFrame(
        {
            "locus": cohort.names.tolist(),
            "chrom": np.repeat(list(cohort.chromosomes), sizes),
            "position": cohort.position,
            "intensity_only": cohort.intensity_only,
        }
    )


def write_signal_file(path: Path, loci: pl.DataFrame, lrr: np.ndarray, baf: np.ndarray) -> None:
    """One sample in PennCNV's layout. `loci` has `locus`, `chrom` and `position`."""
    signals = {f"{path.stem}.Log R Ratio": lrr, f"{path.stem}.B Allele Freq": baf}
    table = loci.select(Name="locus", Chr="chrom", Position="position").with_columns(**signals)
    table.write_csv(path, separator="\t", float_precision=4)


def penncnv(
    home: Path,
    files: Sequence[Path],
    loci: pl.DataFrame,
    frequency: np.ndarray,
    scratch: Path,
    cores: int = 1,
) -> pl.DataFrame:
    """PennCNV's calls with its hhall.hmm model, by file name without the extension."""
    pfb = loci.select(Name="locus", Chr="chrom", Position="position").with_columns(PFB=frequency)
    pfb.write_csv(scratch / "cohort.pfb", separator="\t", float_precision=3)
    lines = [str(path.resolve()) for path in files]
    return _detect(home, ["--test"], lines, scratch / "calls.rawcnv", cores)


def penncnv_trios(
    home: Path, trios: Sequence[Sequence[Path]], single: pl.DataFrame, scratch: Path, cores: int = 1
) -> pl.DataFrame:
    """Call each father, mother and child again, after `penncnv` gave `single` in this folder.

    PennCNV takes one trio at a time. Someone in several gets the calls of them all, with overlaps
    settled for the call that most trios make. Someone in none keeps their calls.
    """
    if not trios or single.is_empty():
        return single
    lines = ["\t".join(str(path.resolve()) for path in trio) for trio in trios]
    mode = ["--trio", "--cnvfile", "calls.rawcnv"]
    calls = _detect(home, mode, lines, scratch / "trios.rawcnv", cores)
    calls = calls.group_by(pl.all(), maintain_order=True).len()
    kept: dict[tuple[str, str], list[dict]] = {}
    for call in calls.sort("len", descending=True, maintain_order=True).drop("len").to_dicts():
        others = kept.setdefault((call["sample"], call["chrom"]), [])
        if all(call["end"] < other["start"] or other["end"] < call["start"] for other in others):
            others.append(call)
    joint = pl.DataFrame([call for some in kept.values() for call in some], single.schema)
    members = [path.stem for trio in trios for path in trio]
    return pl.concat([joint, single.filter(~pl.col("sample").is_in(members))])


def _detect(home: Path, mode: list[str], lines: list[str], out: Path, cores: int) -> pl.DataFrame:
    """Run detect_cnv.pl on a list of files, shared among the cores."""
    home, commands = home.resolve(), []
    for k in range(min(cores, len(lines))):
        (out.parent / f"{k}.list").write_text("".join(f"{line}\n" for line in lines[k::cores]))
        model = "--hmm", str(home / "lib" / "hhall.hmm"), "--pfb", "cohort.pfb"
        commands.append(["perl", str(home / "detect_cnv.pl"), *mode, *model, "--list", f"{k}.list"])
    out.write_text("".join(_run_all(commands, out.parent)))
    found = read_calls(out)
    assert isinstance(found, CallList)
    return found.calls.with_columns(
        pl.col("sample").str.replace(r"^(?:.*/)?(.*?)(?:\.txt)?$", "$1")
    )


def _run_all(commands: Sequence[list[str]], folder: Path) -> list[str]:
    """The output of each command. They run at once."""

    def run(command: list[str]) -> str:
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if result.returncode:
            cause = (result.stderr.strip().splitlines() or ["no message"])[-1]
            name = Path(command[1]).name
            raise InputError(f"{name} failed: {cause}", "Check that it runs by itself.")
        return result.stdout

    with ThreadPoolExecutor(len(commands)) as threads:
        return list(threads.map(run, commands))
