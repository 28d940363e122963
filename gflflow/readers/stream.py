"""Opening any text file as blocks of whole lines, whatever its compression and encoding."""

import bz2
import codecs
import hashlib
import io
import lzma
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from isal import igzip, isal_zlib

from gflflow.errors import InputError

MAX_LINE_BYTES = 32 << 20
MAX_FIELDS = 1_000_000
BLOCK_BYTES = 1 << 20  # with its copies, this stays in a processor's cache

COPY_AGAIN = "Copy or export it again."
_BROKEN = (OSError, lzma.LZMAError, cast(type[Exception], isal_zlib.error))
_ZEROS = bytes(16)
_BGZF_START = b"BC\x02\x00"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")

_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_GARBLED = re.compile(r"[^\x00-\x7f]{3,}|\ufffd")

_AFFYMETRIX = (
    "is a raw Affymetrix CEL or CHP file",
    "Write allele summaries with Analysis Power Tools (apt-genotype-axiom --summaries), export "
    "log ratios and BAF from Axiom Analysis Suite or ChAS, or convert it with bcftools +affy2vcf.",
)
_CLUSTER_FILE = (
    "is an Illumina EGT cluster file, which gflflow does not read",
    "gflflow learns clusters from the cohort. To use these, make GTC files with "
    "bcftools +idat2gtc or iaap-cli gencall, and give those.",
)
_NOT_A_TABLE = "Give it among the inputs, with the array's manifest as --markers."
_SPREADSHEET = (
    "is a spreadsheet workbook or a zip archive",
    "Save the sheet as CSV UTF-8, or unpack the archive.",
)
_NOT_TEXT = {
    b"IDAT": ("is an Illumina IDAT file, not a table", _NOT_A_TABLE),
    b"gtc": ("is an Illumina GTC file, not a table", _NOT_A_TABLE),
    b"BPM\x01": ("is an Illumina BPM manifest, not a table", "Give it with --markers."),
    b"[CEL]": _AFFYMETRIX,
    b"\x40\x00\x00\x00\x04\x00\x00\x00": _AFFYMETRIX,
    b"\x3b\x01\x00\x00\x00": _AFFYMETRIX,
    b"PK\x03\x04": _SPREADSHEET,
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    b"\x28\xb5\x2f\xfd": ("is compressed with zstd", "Unpack it, or use gzip, bzip2 or xz."),
}
_BY_SUFFIX = {".egt": _CLUSTER_FILE, ".cel": _AFFYMETRIX}
MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class WrongKindError(InputError):
    """A file of another kind than was asked for, as opposed to a damaged one."""


class SideFileError(WrongKindError):
    """A file that belongs beside signals, such as a pedigree, a map or an index."""


class Checksum:
    """The SHA-256 of a file, taken from the bytes as they are read for another purpose."""

    def __init__(self) -> None:
        self.digest, self.size = hashlib.sha256(), 0

    def finish(self, path: Path) -> str:
        """Read whatever was not, and return the checksum."""
        with open(path, "rb", buffering=0) as file:
            file.seek(self.size)
            while rest := file.read(1 << 18):
                self.digest.update(rest)
        return self.digest.hexdigest()


class _SummedFile(io.FileIO):
    def __init__(self, path: Path, checksum: Checksum) -> None:
        super().__init__(path)
        self.checksum = checksum
        with suppress(AttributeError, OSError):  # All of it will be read, so read further ahead.
            os.posix_fadvise(self.fileno(), 0, 0, os.POSIX_FADV_SEQUENTIAL)

    def readinto(self, buffer: Any, /) -> int:
        in_turn = self.tell() == self.checksum.size
        count = super().readinto(buffer) or 0
        if in_turn:
            self.checksum.digest.update(memoryview(buffer)[:count])
            self.checksum.size += count
        return count


@contextmanager
def open_bytes(path: Path, checksum: Checksum | None = None) -> Iterator[IO[bytes]]:
    """Open a file, decompressing it if its first bytes say so."""
    with ExitStack() as stack:
        try:
            raw = _SummedFile(path, checksum) if checksum else io.FileIO(path)
            file = stack.enter_context(io.BufferedReader(raw))
        except OSError as error:
            raise InputError(
                f"cannot be opened: {error.strerror}", "Check the path.", path
            ) from None
        magic = file.peek(16)[:16]
        if magic[12:] == _BGZF_START:
            # A BGZF file cut between two blocks is still valid gzip.
            size = os.fstat(file.fileno()).st_size
            if os.pread(file.fileno(), 28, max(size - 28, 0)) != _BGZF_END:
                raise InputError("is truncated: its end-of-file block is gone", COPY_AGAIN, path)
        for start, library in ((b"\x1f\x8b", igzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)):
            if magic.startswith(start):
                yield cast(IO[bytes], stack.enter_context(library.open(file, "rb")))
                return
        yield file


def read_bytes(file: IO[bytes], size: int, path: Path, line: int | None = None) -> bytes:
    """Read from `open_bytes`, turning a broken archive into a message."""
    try:
        return file.read(size)
    except EOFError:
        raise InputError("is truncated at or after this line", COPY_AGAIN, path, line) from None
    except _BROKEN as error:
        raise InputError(f"is damaged ({error})", COPY_AGAIN, path, line) from None


def is_plain(path: Path) -> bool:
    """Whether offsets into the text are offsets into the file, so that it can be split."""
    with open(path, "rb") as file:
        start = file.read(512)
    packed = start.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zXZ"))
    return not packed and _wide_encoding(start) is None


def blocks(
    path: Path,
    start: int = 0,
    stop: int | None = None,
    size: int = BLOCK_BYTES,
    checksum: Checksum | None = None,
) -> Iterator[bytes]:
    """Yield whole lines, about `size` bytes at a time, with UTF-16 and UTF-32 turned into UTF-8.

    `start` and `stop` are offsets of line starts, for files that are `is_plain`.
    """
    rest = b""
    count = 0
    try:
        for chunk in _chunks(path, start, stop, size, checksum):
            if 0 in chunk and _ZEROS in chunk:
                cause = (
                    "has a run of zero bytes at or after this line, as after an interrupted copy"
                )
                raise InputError(cause, COPY_AGAIN, path, 1)
            # A final CR may be half of a CRLF.
            cut = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
            if cut:
                yield b"".join((rest, memoryview(chunk)[:cut]))
                rest, count = chunk[cut:], count + 1
            else:
                rest += chunk
            if len(rest) > MAX_LINE_BYTES:
                raise InputError(
                    f"has a line longer than the limit of {MAX_LINE_BYTES >> 20} MiB",
                    "Check that it is a text table.",
                    path,
                    1,
                )
    except InputError as error:
        if error.line is not None:
            # Counting lines only now keeps the count out of every healthy read.
            before = zip(range(count), blocks(path, start, stop, size), strict=False)
            line = line_at(path, start) + sum(count_lines(block) for _, block in before)
            raise InputError(error.cause, error.remedy, path, line) from None
        raise
    if rest:
        yield rest


def count_lines(block: bytes) -> int:
    """The number of line ends, of any of the three kinds."""
    return block.count(b"\n") + block.count(b"\r") - block.count(b"\r\n")


def line_at(path: Path, offset: int) -> int:
    """The number of the line that starts at a byte offset of a plain file."""
    return 1 + sum(map(count_lines, blocks(path, 0, offset))) if offset else 1


def decode(text: bytes) -> str:
    """UTF-8, with any other byte read as Windows-1252, which Western spreadsheets write."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode(errors="surrogateescape").translate(_WINDOWS_1252)


def refuse_garbled(text: str, path: Path, line: int) -> None:
    """Stop if text that `decode` guessed at is plainly not in a Western alphabet."""
    if found := _GARBLED.search(text):
        cause = f"is neither UTF-8 nor Windows-1252, in which it would read {found[0][:20]!r}"
        raise InputError(cause, "Save it as UTF-8.", path, line)


def code_page_note(path: Path, text: bytes) -> str | None:
    """What to tell the user if `decode` had to guess at this text."""
    try:
        text.decode()
    except UnicodeDecodeError as error:
        example = decode(text[max(error.start - 12, 0) : error.end + 12])
        return (
            f"{path} is not UTF-8 and was read as Windows-1252, giving {example!r}. "
            "If that is wrong, save it as UTF-8."
        )
    return None


def _chunks(
    path: Path, start: int, stop: int | None, size: int, checksum: Checksum | None
) -> Iterator[bytes]:
    with open_bytes(path, checksum) as file:
        encoding = None
        chunk = b""
        if start:
            file.seek(start)
        else:
            chunk = read_bytes(file, 512 if stop is None else min(512, stop), path, 1)
            encoding = _wide_encoding(chunk)
            _refuse_binary(path, chunk, encoding)
        offset = start + len(chunk)
        if encoding is None:
            chunk = chunk.removeprefix(codecs.BOM_UTF8)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        while True:
            more = read_bytes(file, size if stop is None else min(size, stop - offset), path, 1)
            offset += len(more)
            chunk += more
            try:
                yield decoder.decode(chunk, not more).encode() if decoder else chunk
            except UnicodeDecodeError:
                cause = f"is truncated or is not valid {encoding} at or after this line"
                raise InputError(cause, COPY_AGAIN, path, 1) from None
            if not more:
                return
            chunk = b""


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return encoding
    for zeros, text, encoding in (
        (start[1::2], start[::2], "utf-16-le"),
        (start[::2], start[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in text:
            return encoding
    return None


def _refuse_binary(path: Path, start: bytes, encoding: str | None) -> None:
    binary = encoding is None and 0 in start
    for magic, (cause, remedy) in _NOT_TEXT.items():
        # A text table may well start with the letters "IDAT" or "gtc".
        if start.startswith(magic) and (binary or not magic.isalpha()):
            raise WrongKindError(cause, remedy, path)
    if binary:
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        cause, remedy = _BY_SUFFIX.get(suffix, ("is not a text file", "Export a text table."))
        raise WrongKindError(cause, remedy, path)
