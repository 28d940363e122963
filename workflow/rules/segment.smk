rule segment:
    """Fit the generalized fused lasso, one dask task per group and chromosome."""
    input:
        plan.receipt("normalize"),
        paths.normalized,
        paths.results / "lrr_corrected/zarr.json",
        sources("segment"),
    output:
        plan.receipt("segment"),
        paths.segments,
    log:
        plan.log("segment"),
    benchmark:
        plan.benchmark("segment")
    conda:
        "../envs/gflflow.yaml"
    threads: ALL_CORES
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=8),
    params:
        **plan.params("segment"),
    shell:
        STAGE
