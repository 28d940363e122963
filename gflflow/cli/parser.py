"""The command line's arguments and help."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from textwrap import dedent, indent

from gflflow import __version__

DESIGNS = ("individual", "pedigree", "replicates", "tumor")

Parser = argparse.ArgumentParser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The arguments. Those after `--` are for Snakemake, and land in `.snakemake`."""
    parser = Parser(
        prog="gflflow",
        description="Copy-number variants from SNP arrays, by joint segmentation of related "
        "samples.",
        epilog=_examples("""
            gflflow simulate --out demo && gflflow run --config demo/config.yaml
            gflflow run FinalReport.txt --pedigree study.fam --out results
            gflflow run --help
            """),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"gflflow {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    of_runs = _run, _rerun, _init, _report, _plot, _compare, _withdraw
    for add in *of_runs, _evaluate, _verify, _simulate, _studies:
        summary, _, examples = (add.__doc__ or "").partition("\n\n")
        add(
            commands.add_parser(
                add.__name__.lstrip("_"),
                help=summary[0].lower() + summary[1:-1],
                description=summary,
                epilog=_examples(examples),
                formatter_class=argparse.RawDescriptionHelpFormatter,
                allow_abbrev=False,
            )
        )

    own, snakemake = list(argv), []
    if "--" in own and own[0] in ("run", "rerun"):
        own, snakemake = own[: own.index("--")], own[own.index("--") + 1 :]
    if own and own[0] in commands.choices:  # so that inputs may come before and after flags
        arguments = commands.choices[own[0]].parse_intermixed_args(own[1:])
        arguments.command = own[0]
    else:
        arguments = parser.parse_args(own or ["--help"])
    arguments.snakemake = snakemake
    return arguments


def _run(parser: Parser) -> None:
    """Call CNVs, from array exports to a report.

    gflflow run FinalReport.txt --markers SNP_Map.txt --out results
    gflflow run signals/ --pedigree study.fam --catalog hm3_cnv_submission.txt --out results
    gflflow run --samples tumors.tsv --design tumor --out results
    gflflow run --config study.yaml --cores 16
    gflflow run --config study.yaml --phenotypes traits.tsv --trait disease --covariate age
    gflflow run --config study.yaml -- --dry-run    # what follows -- goes to Snakemake
    """
    _add_study(parser)
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings; flags override them")
    _add_execution(parser)


def _rerun(parser: Parser) -> None:
    """Repeat a run from its directory, and say what differs.

    gflflow rerun results                # redo what is out of date, in place
    gflflow rerun results --out again    # redo everything, and compare the tables
    """
    parser.add_argument("run", type=Path, metavar="DIR", help="a run directory")
    parser.add_argument("--out", metavar="DIR", help="a new run directory (default: in place)")
    _add_execution(parser)


def _init(parser: Parser) -> None:
    """Write a commented config for a study.

    gflflow init
    gflflow init signals/ --pedigree study.fam --out results --config study.yaml
    """
    _add_study(parser)
    parser.add_argument(
        "--config",
        type=Path,
        default=Path("gflflow.yaml"),
        metavar="FILE",
        help="the file to write (default: %(default)s)",
    )


def _report(parser: Parser) -> None:
    """Write one sample's page, to file or to print.

    gflflow report results --sample F1-02 --out F1-02.html
    gflflow report results --sample clone7 --parent-line H9 --out clone7.html
    """
    parser.add_argument("run", type=Path, metavar="DIR", help="a run directory")
    parser.add_argument("--sample", required=True, metavar="ID", help="an array or a subject")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="HTML")
    parser.add_argument("--parent-line", metavar="ID", help="the array to compare a clone with")
    _add_file(parser, "--cytobands", "UCSC's cytoBand.txt (default: GRCh37's or GRCh38's)")
    _add_file(parser, "--genes", "GFF3, GTF or BED (default: the run's annotate.genes)")


def _plot(parser: Parser) -> None:
    """Draw the signals of samples or of a family at a region, and the whole cohort there.

    gflflow plot results 3:3974670-4071644 --out carriers.png
    gflflow plot results 11 --family F1 --out family.pdf
    gflflow plot results genome --sample F1-02 --out genome.png
    """
    parser.add_argument("run", type=Path, metavar="DIR", help="a run directory")
    parser.add_argument(
        "region",
        nargs="?",
        default="genome",
        metavar="REGION",
        help="chr:start-end, a chromosome, an ID or genome (the default)",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="PNG, SVG or PDF")
    parser.add_argument(
        "--sample",
        action="append",
        default=[],
        metavar="ID",
        help="a sample to draw; repeat for more (default: the region's carriers)",
    )
    parser.add_argument("--family", metavar="ID", help="a family to draw")


def _compare(parser: Parser) -> None:
    """List the calls and regions that a second run gained, lost and changed.

    gflflow compare results-march results-june
    gflflow compare results-march results-june --out changes
    """
    parser.add_argument("before", type=Path, metavar="RUN", help="the earlier run directory")
    parser.add_argument("after", type=Path, metavar="RUN", help="the later one")
    parser.add_argument("--out", type=Path, metavar="DIR", help="for tables of all the changes")


def _withdraw(parser: Parser) -> None:
    """Remove people from a run, and from all that was learned from them.

    gflflow withdraw results P017          # says what it will delete, and asks
    gflflow withdraw results P017 P102 --yes
    """
    parser.add_argument("run", type=Path, metavar="RUN", help="a run directory")
    parser.add_argument(
        "samples", nargs="+", metavar="SAMPLE", help="a subject, or any one of their arrays"
    )
    parser.add_argument("--yes", action="store_true", help="go ahead without asking")
    _add_execution(parser)


def _evaluate(parser: Parser) -> None:
    """Check anyone's calls against known CNVs, a catalog and a pedigree.

    gflflow evaluate penncnv.rawcnv --pedigree study.fam --out checked
    gflflow evaluate calls.tsv --catalog hm3_cnv_submission.txt --build hg18 --out checked
    gflflow evaluate demo/results/calls.tsv --truth demo/truth.tsv --out scored
    """
    parser.add_argument(
        "calls",
        type=Path,
        metavar="CALLS",
        help="a calls.tsv, a PennCNV .rawcnv, or a region-by-sample table like HapMap 3's",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the tables")
    _add_file(parser, "--truth", "planted or known CNVs of these samples, in any layout of CALLS")
    _add_file(parser, "--pedigree", "PLINK .fam or .ped, or a table with named columns")
    _add_file(parser, "--markers", "marker map or cohort.zarr, for chance overlap and recall")
    _add_file(parser, "--samples", "everyone who was typed, including those with no call")
    _add_catalog(parser)


def _verify(parser: Parser) -> None:
    """Compare a store with the files that it was read from, and check results for damage.

    gflflow verify results
    gflflow verify results/cohort.zarr
    """
    parser.add_argument(
        "store",
        type=Path,
        metavar="STORE",
        help="a run directory, one of its stores or a reference",
    )


def _simulate(parser: Parser) -> None:
    """Write a simulated study with known CNVs, and its config.

    gflflow simulate --out demo
    gflflow simulate --out scans --idat
    gflflow simulate --out ordinary --noise 2.5
    gflflow simulate --out tumors --design tumor --subjects 2 --markers 10000
    """
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the study")
    parser.add_argument("--design", choices=DESIGNS, default="pedigree", help="default: pedigree")
    _add_seed(parser)
    for flag, meaning in {
        "--markers": "markers on the array",
        "--subjects": "people",
        "--families": "pedigrees, in the pedigree design",
        "--replicates": "arrays per person and platform, in the replicates design",
        "--tumors": "tumors per patient, in the tumor design",
    }.items():
        parser.add_argument(flag, type=_at_least(1), metavar="N", help=meaning)
    parser.add_argument(
        "--noise",
        type=float,
        default=1.0,
        metavar="FACTOR",
        help="multiplies the noise of LRR, whose SD is about 0.08 (default: 1)",
    )
    parser.add_argument(
        "--no-baf", action="store_true", help="the replicates' second platform has no BAF"
    )
    parser.add_argument(
        "--idat", action="store_true", help="also write IDATs and a manifest, and start from those"
    )


def _studies(parser: Parser) -> None:
    """Repeat the paper's four studies on simulated data.

    gflflow studies --out studies --quick
    gflflow studies --out studies --penncnv ~/PennCNV --cores 8
    """
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    parser.add_argument("--penncnv", type=Path, metavar="DIR", help="PennCNV, to compare with")
    parser.add_argument("--quick", action="store_true", help="far fewer simulations")
    _add_seed(parser)
    _add_cores(parser)


def _add_study(parser: Parser) -> None:
    parser.add_argument(
        "inputs",
        nargs="*",
        metavar="INPUT",
        help="signal files, folders or globs, or the cohort.zarr of one or more earlier runs",
    )
    parser.add_argument("--out", metavar="DIR", help="the run directory (default: results)")
    _add_file(parser, "--pedigree", "PLINK .fam or .ped, or a table with named columns")
    _add_file(parser, "--samples", "sample sheet: gflflow's or Illumina's")
    parser.add_argument(
        "--markers",
        type=Path,
        action="append",
        metavar="FILE",
        help="marker map, for exports without positions; repeat for a map in several files",
    )
    _add_catalog(parser)
    parser.add_argument(
        "--reference",
        type=Path,
        metavar="DIR",
        help="an earlier run on the same array, whose marker model and common variants are used",
    )
    parser.add_argument(
        "--design",
        choices=("auto", *DESIGNS),
        help="which arrays are segmented jointly (default: auto, which uses a pedigree if given)",
    )
    parser.add_argument(
        "--method",
        choices=("refined", "paper"),
        help="how segments become calls (default: refined)",
    )
    _add_file(parser, "--phenotypes", "table of traits and covariates, or PLINK's")
    for name, meaning in {
        "trait": "a column of --phenotypes to test the CNVs against",
        "covariate": "a column to adjust for, or sex, batch, platform or noise",
    }.items():
        parser.add_argument(
            f"--{name}",
            dest=f"{name}s",
            action="append",
            metavar="NAME",
            help=f"{meaning}; repeat for more",
        )


def _add_catalog(parser: Parser) -> None:
    _add_file(parser, "--catalog", "known CNVs: HapMap 3's table, or a BED or TSV of regions")
    parser.add_argument("--build", help="genome build of the markers, such as hg18 or GRCh38")
    parser.add_argument("--catalog-build", metavar="BUILD", help="genome build of the catalog")
    _add_file(parser, "--chain", "UCSC chain file from the catalog's build to the markers'")


def _add_execution(parser: Parser) -> None:
    _add_cores(parser)
    parser.add_argument(
        "--profile",
        metavar="NAME",
        help="`slurm` to submit each stage as a job, or a Snakemake profile of your own",
    )


def _add_cores(parser: Parser) -> None:
    parser.add_argument("--cores", type=_at_least(1), metavar="N", help="default: all granted")


def _add_seed(parser: Parser) -> None:
    parser.add_argument("--seed", type=_at_least(0), default=1, metavar="N", help="default: 1")


def _add_file(parser: Parser, flag: str, meaning: str) -> None:
    parser.add_argument(flag, type=Path, metavar="FILE", help=meaning)


def _at_least(least: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected a whole number from {least} up, not {text}")
        return int(text)

    return number


def _examples(lines: str) -> str:
    return "examples:\n" + indent(dedent(lines).strip(), "  ")
