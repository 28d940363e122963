import polars as pl


def test_a_stages_benchmark_is_of_the_process_that_ran_it(demo_run):
    """The command that waits for the host takes 15 MB, and hardly any CPU."""
    row = pl.read_csv(demo_run.benchmark("call"), separator="\t").row(0, named=True)
    assert row["max_rss"] > 100 and row["cpu_time"] > 0.2
