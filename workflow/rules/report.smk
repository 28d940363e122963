rule exports:
    """Write the calls as VCF, PennCNV, PLINK, BED and IGV files."""
    input:
        plan.receipt("call"),
        paths.segments,
        paths.calls,
        paths.regions,
        paths.results / "genotypes/zarr.json",
    output:
        plan.receipt("exports"),
        directory(paths.exports),
    log:
        plan.log("exports"),
    benchmark:
        plan.benchmark("exports")
    conda:
        "../envs/gflflow.yaml"
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=0.2),
    params:
        **plan.params("exports"),
    shell:
        STAGE


rule provenance:
    """Record the checksums, settings and versions behind the results."""
    input:
        plan.receipt("overlap"),
        plan.receipt("mendel"),
        plan.receipt("association"),
        paths.tables,
    output:
        plan.receipt("provenance"),
        paths.provenance,
    log:
        plan.log("provenance"),
    benchmark:
        plan.benchmark("provenance")
    conda:
        "../envs/gflflow.yaml"
    threads: max(ALL_CORES - 1, 1)  # and one for the report
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=0.2),
    params:
        **plan.params("provenance"),
    shell:
        STAGE


rule report:
    """Write one self-contained page about the run."""
    input:
        plan.receipt("overlap"),
        plan.receipt("mendel"),
        plan.receipt("association"),
        paths.tables,
        paths.results / "genotypes/zarr.json",
    output:
        plan.receipt("report"),
        report(paths.report, caption="../report/report.rst", category="Results"),
    log:
        plan.log("report"),
    benchmark:
        plan.benchmark("report")
    conda:
        "../envs/gflflow.yaml"
    priority: 1  # the longest of the last stages
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.runtime(minutes_per_gigabyte=1),
    params:
        **plan.params("report"),
    shell:
        STAGE
