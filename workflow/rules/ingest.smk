rule ingest:
    """Read exports and scans, turn intensities into LRR and BAF, and write cohort.zarr.

    The store is no output: Snakemake would wipe it on reruns.
    """
    input:
        sources("ingest"),
    output:
        plan.receipt("ingest"),
        paths.ingest_summary,
        paths.ingested,
    log:
        plan.log("ingest"),
    benchmark:
        plan.benchmark("ingest")
    conda:
        "../envs/gflflow.yaml"
    threads: ALL_CORES
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=4),
    params:
        **plan.params("ingest"),
    shell:
        STAGE


rule samples:
    """Match the store's arrays with the sample sheet and the pedigree."""
    input:
        plan.receipt("ingest"),
        paths.ingested,
        sources("samples"),
    output:
        plan.receipt("samples"),
        paths.samples,
        paths.pedigree,
    log:
        plan.log("samples"),
    benchmark:
        plan.benchmark("samples")
    conda:
        "../envs/gflflow.yaml"
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=0.1),
    params:
        **plan.params("samples"),
    shell:
        STAGE
