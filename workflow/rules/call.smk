rule call:
    """Turn segments into calls, regions and genotypes."""
    input:
        plan.receipt("segment"),
        paths.members,
        paths.checked_pedigree,
        paths.sample_qc,
        paths.results / "lrr_corrected/zarr.json",
        sources("call"),
    output:
        plan.receipt("call"),
        paths.calls,
        paths.regions,
        paths.genotypes,
        paths.qc,
        paths.mosaic,
        paths.shared_events,
        paths.concordance,
        paths.discordant,
        paths.disomy,
        paths.recurrent,
        paths.results / "copy_number/zarr.json",
        paths.results / "genotypes/zarr.json",
    log:
        plan.log("call"),
    benchmark:
        plan.benchmark("call")
    conda:
        "../envs/gflflow.yaml"
    threads: ALL_CORES
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=8),
    params:
        **plan.params("call"),
    shell:
        STAGE
