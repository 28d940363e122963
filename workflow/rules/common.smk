def sources(stage):
    """The user's files. Their clock may be ahead of ours, so receipts watch them for Snakemake."""
    return [ancient(name) for name in plan.sources(stage)]
