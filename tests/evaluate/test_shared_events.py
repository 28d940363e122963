import polars as pl

from gflflow.evaluate.shared_events import shared_events

SAMPLES = pl.DataFrame({"sample": list("ABCN"), "subject": "P", "tumor": [True] * 3 + [False]})


def listed(*calls, origin="somatic"):
    """Each call is a sample, its first locus, its stop and its copy number, which is a gain."""
    table = pl.DataFrame(calls, ["sample", "first", "stop", "copy_number"], orient="row")
    table = table.with_columns(
        chrom=pl.lit("1"),
        start="first",
        end="stop",
        type=pl.lit("gain"),
        aberrant_fraction=0.5,
        origin=pl.lit(origin, pl.String),
    )
    return shared_events(table, SAMPLES)["start", "end", "samples"].rows()


def test_other_ends_and_pieces_make_no_other_event():
    whole, short = ("A", 0, 1000, 3), ("B", 300, 990, 3)
    assert listed(whole, short, ("C", 0, 280, 4), ("C", 280, 1010, 3)) == [(0, 1000, "A,B,C")]
    cuts = ("A", 200), ("B", 500), ("C", 800)
    pieces = [(name, *span, 3) for name, cut in cuts for span in ((0, cut), (cut + 20, 1000))]
    assert listed(*pieces) == [(0, 1000, "A,B,C")]


def test_what_one_tumor_has_inside_or_beside_a_shared_event_is_its_own():
    amplified = ("A", 0, 400, 3), ("A", 400, 450, 8), ("A", 450, 1000, 3)
    extended = ("B", 0, 1000, 3), ("B", 1000, 3000, 3)
    assert listed(*amplified, *extended, ("C", 0, 1000, 3)) == [
        (0, 1000, "A,B,C"),
        (400, 450, "A"),
        (1000, 3000, "B"),
    ]
    assert listed(("A", 0, 1000, 3), ("B", 100, 200, 3)) == [(0, 1000, "A"), (100, 200, "B")]


def test_the_origin_decides_what_is_inherited_and_else_the_normal():
    calls = ("A", 0, 100, 4), ("N", 0, 100, 3)
    assert listed(*calls) == [(0, 100, "A")]
    assert listed(calls[0], origin="germline") == listed(*calls, origin=None) == []
