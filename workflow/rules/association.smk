rule association:
    """Test regions, genes, burden and transmission against each trait."""
    input:
        plan.receipt("call"),
        paths.calls,
        paths.regions,
        paths.qc,
        paths.relatedness,
        paths.results / "genotypes/zarr.json",
        sources("association"),
    output:
        plan.receipt("association"),
        paths.association,
        paths.segregation,
        [directory(paths.association_files)] if plan.config["association"]["phenotypes"] else [],
    log:
        plan.log("association"),
    benchmark:
        plan.benchmark("association")
    conda:
        "../envs/gflflow.yaml"
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=0.2),
    params:
        **plan.params("association"),
    shell:
        STAGE
