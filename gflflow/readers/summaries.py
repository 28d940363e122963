"""Affymetrix allele summaries, where a SNP's two intensities are in rows NAME-A and NAME-B."""

from collections.abc import Iterable, Iterator
from string import ascii_uppercase

import numpy as np
from numpy.typing import NDArray

from gflflow.errors import InputError
from gflflow.readers.source import Source, Tally
from gflflow.readers.stream import COPY_AGAIN, decode, line_at

Rows = tuple[NDArray[np.uint8], NDArray[np.float32], NDArray[np.int64]]  # keys, values, lines

# A probe set's rows after its first.
LATER_ALLELES = tuple(f"-{allele}" for allele in ascii_uppercase[1:])


def pair_alleles(
    blocks: Iterable[Rows], source: Source, tally: Tally, start: int, stop: int | None
) -> Iterator[Rows]:
    """Turn [sample, row] values into [sample × allele, probe set].

    A probe set with a single row is a copy-number probe, whose second intensity is zero. One with
    a third allele is missing: its A and B alone would read as a loss in whoever has another.
    """
    pairing = _Pairing(source, start)
    keys: list[bytes] = []
    values, lines = np.empty((len(source.samples), 0), np.float32), np.empty(0, np.int64)
    for more_keys, more_values, more_lines in blocks:
        keys += more_keys.tobytes().splitlines()
        values, lines = np.hstack([values, more_values]), np.append(lines, more_lines)
        whole = len(keys) - 1  # The last probe set may go on in the next block.
        while whole and _name(keys[whole]).endswith(LATER_ALLELES):
            whole -= 1
        if whole:
            yield from pairing.pair(keys[:whole], values, lines)
        keys, values, lines = keys[whole:], values[:, whole:], lines[whole:]
    if len(keys) == 1 and _name(keys[0]).endswith("-A") and stop is None and not pairing.lone_a:
        raise pairing.error("is truncated: its last probe set has no -B row", COPY_AGAIN, lines[0])
    yield from pairing.pair(keys, values, lines)
    tally.rows -= pairing.joined
    tally.multiallelic += pairing.multiallelic


def _name(key: bytes) -> str:
    return decode(key.partition(b"\t")[0])


class _Pairing:
    def __init__(self, source: Source, start: int) -> None:
        self.source, self.start = source, start
        self.joined = self.multiallelic = 0
        self.lone_a = False  # some probe set has -A alone, as Axiom's copy-number probes do

    def pair(
        self, keys: list[bytes], values: NDArray[np.float32], lines: NDArray[np.int64]
    ) -> Iterator[Rows]:
        names, a_rows, b_rows = list[bytes](), [], list[int]()
        waiting = last = b""  # the probe set that lacks its -B, and the last one with an -A
        multiallelic = set()
        for row, text in enumerate(keys):
            name, tab, place = text.partition(b"\t")
            stem, allele = name[:-2], name[-2:]
            if allele == b"-B":
                if stem != waiting:
                    cause = f"has {decode(name)}, but not its -A row just above"
                    remedy = "Keep the rows in the order that Analysis Power Tools wrote."
                    raise self.error(cause, remedy, lines[row])
                b_rows[-1], waiting = row, b""
                self.joined += 1
                continue
            if last and stem == last and decode(allele) in LATER_ALLELES:
                multiallelic.add(len(names) - 1)
                self.joined += 1
                continue
            self.lone_a |= bool(waiting)
            waiting = last = stem if allele == b"-A" else b""
            names.append((waiting or name) + tab + place + b"\n")
            a_rows.append(row)
            b_rows.append(-1)
        self.lone_a |= bool(waiting)
        if names:
            both = np.stack([values[:, a_rows], values[:, b_rows]], axis=1)
            if self.source.logarithms:
                both = np.exp2(np.minimum(both, 64))
            both[:, 1, np.array(b_rows) < 0] = 0
            if self.source.rules > 2:
                both[:, :, list(multiallelic)] = np.nan
                self.multiallelic += len(multiallelic)
            yield (
                np.frombuffer(b"".join(names), np.uint8),
                both.reshape(-1, len(names)),
                lines[a_rows],
            )

    def error(self, cause: str, remedy: str, line: int) -> InputError:
        line = line_at(self.source.path, self.start) + int(line) - 1
        return InputError(cause, remedy, self.source.path, line)
