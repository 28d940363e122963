"""Bad scans and manifests stop the run with their name, the cause and a remedy."""

import gzip
import struct
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gflflow.errors import InputError
from gflflow.readers.gtc import read_gtc
from gflflow.readers.idat import read_idat
from gflflow.store import Cohort
from tests.store import scans
from tests.store.exports import contents, run_ingest

STUDY = scans.Study()
GREEN, RED = (f"{STUDY.samples[1]}_{color}.idat" for color in ("Grn", "Red"))
X, Y = STUDY.raw_x[0], STUDY.raw_y[0]


@pytest.fixture
def folder(tmp_path):
    STUDY.write_idats(tmp_path / "in", range(2))
    (tmp_path / "m.bpm").write_bytes(scans.bpm(STUDY.probes))
    return tmp_path


def refusal(folder, manifest="m.bpm"):
    with pytest.raises(InputError) as caught:
        run_ingest(folder / "out", folder / "in", markers=manifest and folder / manifest)
    assert caught.value.remedy
    return caught.value


def patched(data, offset, number):
    return data[:offset] + struct.pack("<i", number) + data[offset + 4 :]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[: len(data) // 2], "truncated or damaged"),
        (lambda data: data[:-2], "truncated or damaged: its history"),
        (lambda data: data[:7], "does not start as an IDAT"),
        (lambda data: gzip.compress(data)[:-99], "truncated"),
        (lambda data: patched(data, 4, 1), "expression arrays"),
        (lambda data: patched(data, 4, 4), "version 4, and only 3"),
        (lambda data: patched(data, 86, 2**31 - 1), "would take 8,589,934,588 bytes"),
        (lambda data: patched(data, 86, -5), "truncated or damaged"),
        (lambda data: data.replace(b"R02C01", b"R09C01"), "not from the same array"),
        (lambda data: data[:-1000] + bytes(1000), "its end is all zeros"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_idat(folder, change, message):
    path = folder / "in" / GREEN
    path.write_bytes(change(path.read_bytes()))
    error = refusal(folder)
    assert error.path == path
    assert message in error.cause


def test_a_missing_or_copied_color(folder):
    (folder / "in" / RED).write_bytes((folder / "in" / GREEN).read_bytes())
    assert "is a copy of" in refusal(folder).cause
    (folder / "in" / RED).unlink()
    assert f"{GREEN}: has no red file" in str(refusal(folder))


def test_no_manifest_or_another_arrays(folder):
    assert "BPM or CSV manifest with --markers" in refusal(folder, None).remedy
    (folder / "map.txt").write_text("Name\tChr\tPosition\nrs0\t1\t5\n")
    assert "no probe addresses" in refusal(folder, "map.txt").cause
    mixed = STUDY.probes[:700] + scans.Study(seed=1).probes[700:]
    (folder / "m.bpm").write_bytes(scans.bpm(mixed))
    assert "another array's" in refusal(folder).cause


def test_methylation(folder):
    for name, mean in (GREEN, 1), (RED, 2):
        (folder / "in" / name).write_bytes(scans.idat(range(622_399), np.full(622_399, mean)))
    for path in folder.glob("in/*R01C01*"):
        path.unlink()
    for manifest in "m.bpm", None:
        assert "methylation array" in refusal(folder, manifest).cause
    probes = [replace(p, name=f"cg{k:08}") for k, p in enumerate(STUDY.probes)]
    (folder / "m.csv").write_bytes(scans.csv_manifest(probes))
    assert "manifest of a methylation array" in refusal(folder, "m.csv").cause


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("m.bpm", scans.bpm(STUDY.probes)[:-500], "ends within its 900 entries"),
        ("m.bpm", patched(scans.bpm(STUDY.probes), 4, 9), "version 1.9"),
        ("m.bpm", patched(scans.bpm(STUDY.probes), 340, 10**9), "1,000,000,000 markers"),
        ("m.bpm", scans.bpm(STUDY.probes, version=9), "entries of version 9"),
        ("m.csv", scans.csv_manifest(STUDY.probes).partition(b"rs800")[0], "800 of its 900"),
        (
            "m.csv",
            scans.csv_manifest(STUDY.probes).replace(b"%010d" % STUDY.probes[2].a, b"8.7E+07"),
            "line 8: gives rs2 no address",
        ),
        ("m.csv", scans.csv_manifest([replace(STUDY.probes[0], assay=1, b=0)]), "rs0 no address"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_manifest(folder, name, data, message):
    (folder / name).write_bytes(data)
    error = refusal(folder, name)
    assert error.path == folder / name
    assert message in str(error)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (scans.gtc("a", X, Y, X)[:-100], "truncated or damaged: its LRR"),
        (scans.gtc("a", X, Y, X)[:-100] + bytes(100), "its end is all zeros"),
        (scans.gtc("a", X, Y, X)[: -13 - 3604] + bytes(13 + 3604), "its end is all zeros"),
        (scans.gtc("a", X, Y, X, version=6), "version 6"),
        (scans.gtc("a", X[1:], Y[1:], X[1:]), "array.bpm of 899 markers, but"),
        (scans.gtc("a", X, Y, X, bases=["AC", "AG", "TC"] * 300), "33% of its heterozygous"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_gtc(folder, data, message):
    (folder / "in" / "a.gtc").write_bytes(data)
    error = refusal(folder)
    assert error.path.name == "a.gtc"
    assert message in error.cause


@pytest.mark.parametrize(
    ("name", "share", "field"),
    [
        ("gtc", 0.1, "raw X"),
        ("gtc", 0.3, "raw Y"),
        ("gtc", 0.7, "LRR"),
        ("idat", 0.2, "addresses"),
        ("idat", 0.7, "intensities"),
        ("idat", 0.9, "bead counts"),
    ],
)
def test_a_lost_block_of_a_scan(tmp_path, name, share, field):
    values, read = np.arange(1, 20_000 * 3), {"gtc": read_gtc, "idat": read_idat}[name]
    data = scans.gtc("a", values, values, values) if name == "gtc" else scans.idat(values, values)
    (path := tmp_path / name).write_bytes(data)
    read(path)
    at = int(share * len(data)) // 4096 * 4096
    path.write_bytes(data[:at] + bytes(4096) + data[at + 4096 :])
    with pytest.raises(InputError, match=f"{field} is all zeros"):
        read(path)


def test_a_bad_plate_loses_nothing_and_probes_with_under_two_beads_are_missing(folder):
    STUDY.write_idats(folder / "in")
    red = (folder / "in" / RED).read_bytes()
    count = struct.unpack_from("<i", red, 86)[0]
    addresses = np.frombuffer(red, "<i4", count, 90)
    means = np.frombuffer(red, "<u2", count, 90 + 4 * count)
    beads = np.select([addresses == STUDY.probes[k].a for k in (3, 4)], [0, 1], 2)
    (folder / "in" / RED).write_bytes(scans.idat(addresses, means, beads, STUDY.samples[1]))
    store = run_ingest(folder / "out", folder / "in", markers=folder / "m.bpm").paths.cohort
    assert np.flatnonzero(np.isnan(Cohort(store).read("lrr", [1]))).tolist() == [3, 4]
    before = contents(store)
    for color in "Grn", "Red":
        (folder / "in" / f"new_{color}.idat").write_bytes(red[:999])
    assert refusal(folder).path.name == "new_Grn.idat"
    assert contents(store) == before


def test_seeded_damage_never_crashes_a_parser(tmp_path):
    command = [sys.executable, "-m", "tests.store.fuzz", tmp_path, "200"]
    root = Path(__file__).parents[2]
    result = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    for line in result.stdout.splitlines():  # Both outcomes must occur, or nothing was tested.
        _, read, refused = line.split()
        assert int(read) > 5 and int(refused) > 50, line
    assert len(result.stdout.splitlines()) == 4
