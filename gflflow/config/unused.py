"""Settings that were changed, and that the other settings leave without effect."""

from collections.abc import Iterator

from gflflow.config.file import Config
from gflflow.config.resolve import defaults, setting


def unused_settings(config: Config) -> list[str]:
    """A sentence for each cause. Those that depend on the inputs are told by ingest."""
    usual, notes = defaults(), []
    for section, names, cause in _without_effect(config):
        keys = [(*section.split("."), name) for name in names.split()]
        if changed := [".".join(k) for k in keys if setting(config, k) != setting(usual, k)]:
            verb = "was" if len(changed) == 1 else "were"
            notes.append(f"{', '.join(changed)} {verb} not used: {cause}.")
    return notes


def _without_effect(config: Config) -> Iterator[tuple[str, str, str]]:
    """A section, its keys that this config has no use for, and why."""
    normalize, prune, kind = (
        config["normalize"],
        config["segment"]["prune"],
        config["cluster"]["kind"],
    )
    if not config["catalog"]:
        names = "chain catalog_build min_frequency min_catalog_frequency"
        yield "overlap", names, "there is no catalog"
    if config["method"] == "paper":
        yield "normalize", "baselines", "the paper's method learns no marker model"
    else:
        yield "calling", "r1 r2_loss r2_gain baf_form", "the method is not `paper`"
    if not normalize["waves"]:
        yield "normalize", "gc_model fasta", "normalize.waves is off"
    elif normalize["gc_model"]:
        yield "normalize", "fasta", "normalize.gc_model gives the GC content"
    if prune != "ruler" and (prune, config["method"]) != ("auto", "paper"):
        yield "segment.ruler", "a b c", "jumps are not pruned by the ruler"
    if kind in ("local", "scheduler"):
        yield "cluster.jobs", " ".join(config["cluster"]["jobs"]), f"cluster.kind is {kind}"
    if kind != "local":
        yield "cluster", "workers", f"cluster.kind is {kind}"
