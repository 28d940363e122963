"""The family graph, and inference on it."""

from gflflow.pedigree.graph import Pedigree
from gflflow.pedigree.inference import Inference, Posterior, by_haplotypes
from gflflow.pedigree.inheritance import ORIGINS
from gflflow.pedigree.split import split_family

__all__ = ["ORIGINS", "Inference", "Pedigree", "Posterior", "by_haplotypes", "split_family"]
