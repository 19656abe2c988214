"""The lines of a genotype file, which may be far too large to hold, in UTF-8 whatever they were saved in."""

import io
from collections.abc import Callable, Generator
from dataclasses import dataclass
from itertools import count
from typing import IO

from common import limits
from common.errors import DataError
from common.machine.resources import GIGABYTE
from common.text import unicode_encoding, whole_lines
from common.unpacking import line_too_long

Lines = Generator[tuple[int, bytes], None, None]  # those that are not empty, each with its number and its line end
BETWEEN_REPORTS = 20_000_000  # bytes


@dataclass(frozen=True)
class GenotypeRequest:
    """What every reader is told."""

    name: str
    code_page: str
    memory: float
    progress: Callable[[str], None] = lambda _: None
    dosages: bool | None = None  # whether they are preferred to calls; None leaves that to the format
    haplotypes: int | None = None  # the markers of each

    def refuse_haplotypes(self) -> None:
        if self.haplotypes:
            raise DataError(
                f"{self.name} is no VCF, so it has no haplotypes. Give a phased VCF, or leave out that key."
            )

    def require_room(self, packed_bytes: int) -> None:
        if packed_bytes > self.memory:
            raise DataError(
                f"{self.name} is larger than the {self.memory / GIGABYTE:.3g} GB of memory available. "
                "Use fewer markers."
            )


def lines_of(stream: IO[bytes], head: bytes, reading: GenotypeRequest) -> Lines:
    detected = unicode_encoding(whole_lines(head))
    encoding = detected if detected and detected.startswith(("utf-16", "utf-32")) else "latin-1"
    text, unreported = io.TextIOWrapper(stream, encoding), 0
    try:
        for number in count(1):
            if not (line := text.readline(limits.GENOTYPE_LINE_BYTES)):
                return
            if len(line) == limits.GENOTYPE_LINE_BYTES:
                raise line_too_long(reading.name, number, limits.GENOTYPE_LINE_BYTES)
            if not line.isascii():
                if encoding == "latin-1":
                    line = (raw := line.encode(encoding)).decode(unicode_encoding(raw) or reading.code_page)
                line = line.replace("\u00a0", " ").replace("\ufeff", "")
            if line.strip('\x1a \t\n,;"'):
                yield number, line.encode()
            if (unreported := unreported + len(line)) > BETWEEN_REPORTS:
                reading.progress(f"reading {reading.name}: line {number}")
                unreported = 0
    except UnicodeError:
        raise DataError(f"{reading.name} is cut short, or is not text in one encoding. Save it as UTF-8.") from None
    finally:
        if not stream.closed:
            text.detach()
