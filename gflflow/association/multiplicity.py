"""Judging many tests at once: the false discovery rate, and inflation."""

import numpy as np
import polars as pl

HIT_Q = 0.05
_MOST_HITS = 50


def hits_of(tests: pl.DataFrame) -> pl.DataFrame:
    """The hits that figures and pages point out, strongest first.

    The genes under one long CNV have one p-value, and the first stands for them all.
    """
    hits = tests.filter(pl.col("q") <= HIT_Q).sort("p", maintain_order=True)
    alike = (pl.col("test") == "gene") & ~pl.struct("test", "chrom", "p").is_first_distinct()
    return hits.filter(~alike).head(_MOST_HITS)


def q_values(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's: the lowest false discovery rate at which each test is a hit."""
    from scipy.stats import false_discovery_control

    return false_discovery_control(p)


def inflation(p: np.ndarray) -> float:
    """Genomic control's λ: the tests' median χ² over the median that chance gives."""
    from scipy.special import chdtri

    return float(chdtri(1, np.median(p)) / chdtri(1, 0.5))
