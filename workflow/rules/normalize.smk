rule normalize:
    """Learn waves and marker baselines, and check each sample, sex and parent."""
    input:
        plan.receipt("samples"),
        paths.samples,
        paths.pedigree,
        sources("normalize"),
    output:
        plan.receipt("normalize"),
        paths.members,
        paths.checked_pedigree,
        paths.sample_qc,
        paths.normalized,
        paths.relatedness,
        paths.results / "lrr_corrected/zarr.json",
    log:
        plan.log("normalize"),
    benchmark:
        plan.benchmark("normalize")
    conda:
        "../envs/gflflow.yaml"
    threads: ALL_CORES
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=4),
    params:
        **plan.params("normalize"),
    shell:
        STAGE
