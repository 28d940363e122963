"""A store with only some of another's samples, made without the files that they came from."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from gflflow.store import schema
from gflflow.store.cohort import Cohort
from gflflow.store.commit import share_file
from gflflow.store.loci import stored_loci
from gflflow.store.manifest import Manifest, read_manifest
from gflflow.store.merge import has_our_shards, row_origins
from gflflow.store.write import finish_store, start_store, write_row


def write_subset(store: Path, new: Path, names: Mapping[int, str]) -> None:
    """Keep the rows of `names`, under those IDs. Nothing else of the other samples is kept.

    That includes the genotype clusters, which may have been learned from them.
    """
    cohort, manifest = Cohort(store), read_manifest(store)
    start_store(new)
    linked = has_our_shards(cohort)
    for place, row in enumerate(names):
        for signal in schema.SIGNALS:
            if linked:
                share_file(
                    *(schema.shard_path(s, signal, r) for s, r in ((store, row), (new, place)))
                )
            else:
                write_row(new, signal, place, cohort.read(signal, [row])[0])
    origins = row_origins(cohort)
    finish_store(
        new,
        list(names.values()),
        stored_loci(cohort),
        human=cohort.human,
        build=cohort.build,
        sources=_of_rows(manifest, names).to_json() if manifest else {},
        origins=None if set(origins) == {"exported"} else [origins[row] for row in names],
    )


def _of_rows(manifest: Manifest, names: Mapping[int, str]) -> Manifest:
    rows = [replace(manifest.rows[row], sample=name) for row, name in names.items()]
    kept = defaultdict(set)
    for path, inner in (part for row in rows for part in row.parts):
        kept[path].add(inner)
    files = []
    for file in (file for file in manifest.files if file.path in kept):
        samples = {inner: k for inner, k in file.samples.items() if inner in kept[file.path]}
        if samples != file.samples:  # Its notes may quote a line of anyone in it.
            file = replace(
                file, samples=samples, tally=replace(file.tally, first_bad=None, notes=[])
            )
        files.append(file)
    partners = {green: red for green, red in manifest.partners.items() if green in kept}
    return Manifest(manifest.settings | {"subset": True}, manifest.loci, files, rows, partners)
