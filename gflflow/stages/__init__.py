"""A module or package for each rule, whose `run(job)` opens inputs, fans out and writes outputs."""

STAGES = (
    "ingest",
    "samples",
    "normalize",
    "segment",
    "call",
    "overlap",
    "mendel",
    "association",
    "exports",
    "provenance",
    "report",
)
