import polars as pl

from gflflow.evaluate.changes import changed_calls, changed_regions, with_carriers


def calls(*rows):
    table = pl.DataFrame(rows, ["sample", "start", "end", "copy_number"], orient="row")
    return table.with_columns(
        chrom=pl.lit("1"),
        type=pl.when(pl.col("copy_number") < 2).then(pl.lit("loss")).otherwise(pl.lit("gain")),
        quality=pl.len() + 0.0,
        inheritance=pl.lit("unknown"),
        flags=pl.lit(None, pl.String),
        region=pl.format("1:{}-{}", "start", "end"),
    )


BEFORE = calls(("a", 10, 20, 1), ("a", 100, 200, 3), ("b", 10, 20, 1), ("b", 500, 900, 1))
AFTER = calls(
    ("a", 10, 20, 1), ("a", 100, 220, 4), ("b", 10, 20, 3), ("b", 500, 550, 1), ("b", 600, 900, 1)
)


def test_calls_are_paired_within_a_sample_and_direction():
    table = changed_calls(BEFORE, AFTER)
    assert table["sample", "change", "what", "start_before", "start_after"].rows() == [
        ("a", "changed", "end;copy_number", 100, 100),
        ("b", "lost", "", 10, None),
        ("b", "gained", "", None, 10),
        ("b", "gained", "", None, 500),
        ("b", "changed", "start", 500, 600),
    ]
    assert changed_calls(AFTER, AFTER).is_empty()


def test_regions_name_the_carriers_that_came_and_went():
    def regions(own):
        table = own.unique("region", keep="first", maintain_order=True).drop("sample")
        return with_carriers(table.with_columns(n_carriers=1), own)

    table = changed_regions(regions(BEFORE), regions(AFTER.filter(pl.col("copy_number") != 3)))
    assert table["change", "what", "carriers_gained", "carriers_lost"].rows() == [
        ("changed", "carriers", "", "b"),
        ("changed", "end", "", ""),
        ("gained", "", "b", ""),
        ("changed", "start", "", ""),
    ]
