"""The Zarr group of genotype clusters, which a store keeps and a reference passes on."""

import hashlib
import shutil
import uuid
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gflflow.errors import InputError
from gflflow.intensities.clusters import GENOTYPES, Clusters
from gflflow.intensities.privacy import LEAST_PEOPLE
from gflflow.store import schema
from gflflow.store.write import write_array, write_group

FORMAT_VERSION = 1
SHAREABLE = "shareable"  # a group of the same format inside a store's
VARIABLES = {
    "theta": schema.Variable(("genotype", "locus"), "float32", "θ at the cluster's center"),
    "r": schema.Variable(("genotype", "locus"), "float32", "R at the cluster's center"),
    "genotype": schema.Variable(("genotype",), "string", "genotype"),
    "locus": schema.Variable(("locus",), "string", "marker name"),
}


@dataclass
class ClusterSet:
    """The clusters of one type of array. They name no sample, but may hold one's signals."""

    names: pl.Series
    centers: Clusters
    intensities: str  # the kind that they were learned from
    arrays: int  # and from how many
    least_people: int = 1  # behind any center that was measured; 0 in those of release 0.2.0
    shareable: "ClusterSet | None" = None  # the same, without what rests on too few people

    @property
    def to_share(self) -> "ClusterSet | None":
        """What a reference may hold of these clusters."""
        return self if self.least_people >= LEAST_PEOPLE else self.shareable

    @cached_property
    def checksum(self) -> str:
        digest = hashlib.sha256((self.intensities + self.names.str.join("\n")[0]).encode())
        for values in self.centers:
            digest.update(values.astype("<f4").tobytes())
        return digest.hexdigest()

    def at(self, names: pl.Series) -> np.ndarray:
        """[θ or R, genotype, marker] for some markers, with NaN for those that it lacks."""
        centers = np.array(self.centers)
        if names.equals(self.names):
            return centers
        known = self.names.to_frame("locus").with_row_index("row")
        rows = names.to_frame("locus").join(known, "locus", "left", maintain_order="left")["row"]
        padded = np.pad(centers, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)
        return padded.take(rows.fill_null(len(self.names)).to_numpy(), axis=2)


def write_clusters(group: Path, clusters: ClusterSet) -> None:
    values = clusters.centers._asdict() | {
        "genotype": np.array(GENOTYPES, object),
        "locus": clusters.names.to_numpy(),
    }
    arrays = {name: write_array(group / name, values[name], VARIABLES[name]) for name in VARIABLES}
    attributes = {
        "format_version": FORMAT_VERSION,
        "intensities": clusters.intensities,
        "arrays": clusters.arrays,
        "least_people": clusters.least_people,
    }
    if clusters.shareable:
        write_clusters(group / SHAREABLE, clusters.shareable)
    write_group(group, attributes, arrays)


def read_clusters(group: Path) -> ClusterSet | None:
    """The clusters in a group, or None if there is no such group."""
    if not group.exists():
        return None
    import zarr

    damaged = InputError("is not a whole set of clusters", "Copy it again, in full.", group)
    try:
        attributes = schema.read_metadata(group).get("attributes", {})
    except InputError:
        raise damaged from None
    if attributes.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"holds clusters of format version {attributes.get('format_version')}, and this "
            f"gflflow reads version {FORMAT_VERSION}",
            "Use the gflflow that wrote them.",
            group,
        )
    try:
        arrays: list[Any] = [zarr.open_array(group / k, mode="r") for k in ("locus", "theta", "r")]
        names = pl.Series("locus", arrays[0][:].tolist(), pl.String)
        theta, r = (np.asarray(array[:], np.float32) for array in arrays[1:])
        found = ClusterSet(
            names, Clusters(theta, r), attributes["intensities"], attributes["arrays"]
        )
    except (OSError, ValueError, KeyError, RuntimeError, TypeError):
        raise damaged from None
    # Zarr reads a missing file as empty values.
    if not theta.shape == r.shape == (3, len(names)) or names.n_unique() < len(names):
        raise damaged
    if np.isnan(r).all() or np.isnan(theta).all():
        raise damaged
    found.least_people = attributes.get("least_people", 0)
    found.shareable = read_clusters(group / SHAREABLE)
    return found


def copy_clusters(store: Path, target: Path) -> bool:
    """Write a store's shareable clusters at `target`, such as results.zarr/reference/clusters.

    Returns False, and leaves nothing at `target`, if the store has none.
    """
    own = read_clusters(store / schema.CLUSTERS)
    found = own and own.to_share
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.{target.name}")
    try:
        if found:
            write_clusters(scratch, found)
        shutil.rmtree(target, ignore_errors=True)
        if found:
            scratch.rename(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return found is not None
