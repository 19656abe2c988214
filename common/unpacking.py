"""Opens a file that may be compressed. Its first bytes tell, not its name."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from common import limits
from common.errors import DataError
from common.machine.resources import GIGABYTE, available_memory

ZIP, ZSTANDARD = b"PK\x03\x04", b"\x28\xb5\x2f\xfd"
OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
OPENERS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
CHUNK_BYTES = 4 * limits.LINE_BYTES  # a line of the limit, in any encoding
COPIES = 3  # of a text, while it is read


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """A zip archive must hold one file. A workbook is left as it is."""
    with contextlib.ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
        head = stream.peek(10)  # type: ignore[attr-defined]
        if head.startswith(ZSTANDARD):
            raise DataError(f"{path} is compressed with Zstandard, which is not read. Unpack it, or use gzip.")
        opener = next((opener for start, opener in OPENERS.items() if head.startswith(start)), None)
        try:
            if opener:
                stream = stack.enter_context(opener(stream))
            elif head.startswith(ZIP) and path.suffix.lower() == ".zip":
                stream = stack.enter_context(_only_member(stack.enter_context(zipfile.ZipFile(stream)), path))
            yield stream
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as problem:
            if isinstance(problem, OSError) and problem.errno:
                raise
            raise DataError(f"{path} is cut short or damaged, and cannot be unpacked. Copy it again.") from None


def _only_member(archive: zipfile.ZipFile, path: Path) -> IO[bytes]:
    files = [member for member in archive.infolist() if not (member.is_dir() or member.filename.startswith("__MACOSX"))]
    if len(files) != 1 or files[0].flag_bits & 1:
        raise DataError(f"{path} holds {len(files)} files, or has a password. Unpack it, and name the file to read.")
    return archive.open(files[0])


def read_whole(stream: IO[bytes], name: str, head: bytes = b"") -> bytes:
    """`head` has been read already. Stops at a line far past the limit, or at more text than fits in memory."""
    chunks, room = [head], 0.0
    size = os.fstat(stream.fileno()).st_size if isinstance(stream, io.BufferedReader) and stream.seekable() else 0
    while chunk := stream.read(CHUNK_BYTES):
        if len(chunk) == CHUNK_BYTES and b"\n" not in chunk and b"\r" not in chunk:
            raise line_too_long(name, sum(chunk.count(b"\n") for chunk in chunks) + 1)
        chunks.append(chunk)
        if len(chunks) <= 2:
            continue
        if COPIES * max(CHUNK_BYTES * len(chunks), size) > (room := room or available_memory()):
            raise DataError(
                f"{name} is too large to read in the {room / GIGABYTE:.3g} GB of memory available. Leave out the "
                "columns that are not needed."
            )
        if size:  # a plain file is read again in one piece, which saves a copy
            stream.seek(-sum(map(len, chunks)), io.SEEK_CUR)
            return stream.read(size)
    return b"".join(chunks)


def line_too_long(name: str, line: int, limit: int = limits.LINE_BYTES) -> DataError:
    return DataError(f"{name}, line {line}: longer than the limit of {limit} bytes. Put one record on each line.")
