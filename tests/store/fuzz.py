"""Feed damaged binary files to the parsers, under caps on memory and CPU time.

Usage: python -m tests.store.fuzz FOLDER COUNT. It prints how many of each kind were read and how
many were refused, and dies on anything else.
"""

import gzip
import os
import resource
import struct
import sys
import warnings
from pathlib import Path

os.environ["POLARS_MAX_THREADS"] = "1"  # Threads reserve address space that is not in use.

import numpy as np
import psutil

from gflflow.errors import InputError
from gflflow.readers import illumina
from gflflow.readers.records import read_blocks
from gflflow.readers.source import Tally
from gflflow.store.inputs import Inputs
from gflflow.store.survey import survey_inputs
from tests.store import scans

MORE_MEMORY, MORE_SECONDS = 768 << 20, 120
EXTREMES = [0, 1, -1, 127, 128, 2**15, 2**24, 2**28, 2**31 - 1, -(2**31)]


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        # Half of the damage is near the start, where the counts and offsets are.
        at = int(rng.integers(1 + min(len(data), 10**9 if rng.random() < 0.5 else 420)))
        match rng.integers(5):
            case 0:
                del data[at:]
            case 1:
                data[at : at + 4] = struct.pack("<i", rng.choice(EXTREMES))
            case 2:
                data[at : at + 1] = rng.bytes(1)
            case 3:
                data[at:at] = rng.bytes(rng.integers(1, 9))
            case 4:
                data[at : at + 9] = b"\xff" * 9  # a string length without end
    return gzip.compress(data) if rng.random() < 0.1 else bytes(data)


def read(folder, names, manifest):
    files = [folder / name for name in names]
    survey = survey_inputs(Inputs(files=files, named=set(files)), markers=[folder / manifest])
    survey.share_probes(folder / manifest.replace(".", "-"))
    illumina._load_probes.cache_clear()  # Ingest never gives two manifests one path.
    for source in survey.sources:
        list(read_blocks(source, Tally()))


def main(folder, count):
    study = scans.Study(arrays=1, markers=40)
    study.write_idats(folder)
    x, y = study.raw_x[0], study.raw_y[0]
    (folder / "a.gtc").write_bytes(scans.gtc("a", x, y, x, y, ["AG"] * 40))
    pair = [path.name for path in sorted(folder.glob("*.idat"))]
    cases = {pair[0]: (pair, "m.bpm"), "a.gtc": (["a.gtc"], "m.bpm")}
    for name, version in ("m.bpm", 8), ("old.bpm", 4):
        (folder / name).write_bytes(scans.bpm(study.probes, version))
        (folder / name.replace(".", "-")).mkdir()
        cases[name] = pair, name
        read(folder, pair, name)  # Compile and import before the caps.
    memory = psutil.Process().memory_info().vms + MORE_MEMORY
    seconds = int(sum(os.times()[:2])) + MORE_SECONDS
    resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
    warnings.simplefilter("error")
    for kind, (name, arguments) in enumerate(cases.items()):
        whole, refused = (folder / name).read_bytes(), 0
        for seed in range(count):
            (folder / name).write_bytes(damage(whole, np.random.default_rng([kind, seed])))
            try:
                read(folder, *arguments)
            except InputError as error:
                assert error.path and len(str(error)) < 1000, (name, seed, error)
                refused += 1
            except BaseException:
                print(f"{name} with seed {seed}", file=sys.stderr)
                raise
        (folder / name).write_bytes(whole)
        print(name, count - refused, refused)

    with gzip.open(folder / pair[0], "wb", 1) as bomb:
        bomb.write(b"IDAT" + struct.pack("<q", 3))
        for _ in range(20):
            bomb.write(bytes(16 << 20))
    try:
        read(folder, pair, "m.bpm")
    except InputError as error:
        sys.exit(None if "more than 256 MiB" in error.cause else str(error))
    sys.exit("an archive of 320 MiB of zeros was read")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
