rule overlap:
    """Compare the regions with a catalog of known CNVs."""
    input:
        plan.receipt("call"),
        paths.regions,
        paths.results / "genotypes/zarr.json",
        sources("overlap"),
    output:
        plan.receipt("overlap"),
        paths.overlap,
        paths.overlap_summary,
    log:
        plan.log("overlap"),
    benchmark:
        plan.benchmark("overlap")
    conda:
        "../envs/gflflow.yaml"
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=0.1),
    params:
        **plan.params("overlap"),
    shell:
        STAGE


rule mendel:
    """Check each region's genotypes against the pedigree."""
    input:
        plan.receipt("call"),
        paths.calls,
        paths.relatedness,
        paths.regions,
        paths.results / "genotypes/zarr.json",
    output:
        plan.receipt("mendel"),
        paths.mendel,
        paths.mendel_errors,
    log:
        plan.log("mendel"),
    benchmark:
        plan.benchmark("mendel")
    priority: 1  # the longest of the stages that run side by side
    conda:
        "../envs/gflflow.yaml"
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=0.2),
    params:
        **plan.params("mendel"),
    shell:
        STAGE
