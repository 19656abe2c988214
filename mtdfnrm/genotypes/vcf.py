"""The GT and DS of VCF 4.0 to 4.5. The ALT allele is counted, as in a .bed that PLINK 2 makes of it."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from common.arrays import Ints
from common.errors import DataError, first_few, in_brief
from common.genotypes.packed import HUNDREDTHS, UNCALLED, Genotypes, MarkerMap, shortened, stacked
from common.table.cells import labels_of
from common.text import fortran_number
from mtdfnrm.genotypes.lines import GenotypeRequest, Lines

FIXED_FIELDS, TAB = 9, ord("\t")
AT_A_TIME = 4_000_000  # genotypes
UNKNOWN, POLYPLOID, INVALID = 3, 4, 5  # besides 0, 1 and 2 copies
DOSAGE_OF_COPIES = np.array([0, HUNDREDTHS, 2 * HUNDREDTHS, UNCALLED], np.uint8)
CALL = re.compile(rb"[/|]?(?:[01.][/|])*[01.]")  # from 4.4 on, the first allele may have a mark of phase too
CUT_SHORT = "It is cut short or edited. Copy it again."

# A usual call is four bytes: allele, mark, allele, end. Their values add up to the copies, or to far more.
_ALLELE, _MARK, _END = np.full((3, 256), 60, np.uint8)
_ALLELE[list(b"01.")], _MARK[list(b"/|")], _END[list(b"\t:")] = (0, 1, UNKNOWN), 0, 0


class Described(NamedTuple):
    """A row of a `MarkerMap`."""

    name: str
    chromosome: str
    position: int
    allele: str
    other_allele: str


class Variant(NamedTuple):
    """A line with two alleles."""

    described: Described
    keys: list[str]
    cells: bytes  # of the samples
    place: str

    def subfields(self, key: str) -> list[bytes]:
        at = self.keys.index(key)
        return [(cell.split(b":") + [b"."] * at)[at] for cell in self.cells.split(b"\t")]


class VcfReading:
    """Keeps what there is to say of a file while its lines are read."""

    def __init__(self, lines: Lines, reading: GenotypeRequest) -> None:
        self.lines, self.reading, self.samples = lines, reading, _samples(lines, reading)
        self.unread: list[tuple[str, str]] = []
        self.failed: list[str] = []

    def variants(self, *wanted: str) -> Iterator[Variant]:
        """Yields the lines that have one of these keys."""
        for number, line in self.lines:
            *fixed, cells = _split(line, len(self.samples), place := f"{self.reading.name}, line {number}")
            chromosome, position, marker, reference, other, _, passed, _, keys = (f.decode().strip() for f in fixed)
            if not (position.isdecimal() and len(position) < 18):
                raise invalid(place, "POS is no number")
            marker = shortened(f"{chromosome}:{position}" if marker in ("", ".") else marker)
            if "," in other or not set(wanted) & set(keys.split(":")):
                self.unread.append((marker, "more than two alleles" if "," in other else "no genotypes in GT"))
                continue
            self.failed += [marker] * (passed not in ("PASS", ".", ""))
            described = Described(marker, chromosome, int(position), shortened(other.strip(".")), shortened(reference))
            yield Variant(described, keys.split(":"), cells, place)

    def copies(self, variant: Variant) -> Ints | None:
        """Reads GT. Returns None for a marker with more than two copies of the genome."""
        copies = _copies(variant.cells, variant.keys.index("GT"), len(self.samples))
        if copies.max() == INVALID:
            call = variant.cells.split(b"\t")[copies.argmax()].decode()[:30]
            raise invalid(variant.place, f"the call of {self.samples[copies.argmax()]} is '{call}'")
        if copies.max() < POLYPLOID:
            return copies
        self.unread.append((variant.described.name, "more than two copies of the genome"))
        return None

    def genotypes(self, markers: Iterable[tuple[Described, Ints]]) -> Genotypes:
        """Gathers markers, each with its dosages."""
        described, name, step = list[Described](), self.reading.name, AT_A_TIME // max(len(self.samples), 1000) + 1

        def runs(remaining: Iterator[tuple[Described, Ints]]) -> Iterator[Ints]:
            while some := list(islice(remaining, step)):
                described.extend(marker for marker, _ in some)
                yield np.array([row for _, row in some])

        packed, has_dosages = stacked(runs(iter(markers)), self.reading.require_room)
        if not described:
            causes = f": {in_brief(Counter(cause for _, cause in self.unread).items())}" * bool(self.unread)
            raise DataError(
                f"{name} holds no marker that can be read{causes}. Give diploid GT or DS of markers with two alleles."
            )
        filtered = (
            f"{len(self.failed)} markers of {name} fail a FILTER, and are used all the same, as in PLINK: "
            f"{first_few(self.failed, 5)}. To leave them out: plink2 --vcf FILE --var-filter --make-bed"
        )
        named, warnings = MarkerMap.of(*zip(*described)), (filtered,) * bool(self.failed)
        return Genotypes(name, labels_of(self.samples), named, packed, tuple(self.unread), warnings, has_dosages)


def read(lines: Lines, reading: GenotypeRequest) -> Genotypes:
    """DS is read where GT is absent, or where dosages are preferred. A sample without it then has its call."""
    file, keys_used = VcfReading(lines, reading), set()

    def markers() -> Iterator[tuple[Described, Ints]]:
        for variant in file.variants("GT", *["DS"] * (reading.dosages is not False)):
            copies = file.copies(variant) if "GT" in variant.keys else np.full(len(file.samples), UNKNOWN)
            if copies is None:
                continue
            dosages = DOSAGE_OF_COPIES[copies]
            if "DS" in variant.keys and (reading.dosages or "GT" not in variant.keys):
                keys_used.add("DS")
                dosages = np.where((given := _dosages(variant, file.samples)) == UNCALLED, dosages, given)
            yield variant.described, dosages

    genotypes = file.genotypes(markers())
    if reading.dosages and not keys_used:
        raise DataError(f"{reading.name} has no DS, so it holds no dosages. Leave out that key.")
    return genotypes


def invalid(place: str, what: str) -> DataError:
    return DataError(f"{place}: this is not a valid line of VCF: {what}. Export the file again.")


def _dosages(variant: Variant, samples: list[str]) -> Ints:
    dosages = np.fromiter(map(_of_dosage, cells := variant.subfields("DS")), np.int16, len(samples))
    if dosages[wrong := int(dosages.argmin())] < 0:
        raise invalid(variant.place, f"the DS of {samples[wrong]} is '{cells[wrong].decode()[:30]}', and not 0 to 2")
    return dosages.astype(np.uint8)


@lru_cache(1 << 16)
def _of_dosage(cell: bytes) -> int:
    if (value := fortran_number(cell.decode())) is None:
        return UNCALLED if cell in (b".", b"") else -1
    return round(min(value, 2) * HUNDREDTHS) if 0 <= value <= 2.005 else -1


def _samples(lines: Lines, reading: GenotypeRequest) -> list[str]:
    header = next((line for _, line in lines if not line.startswith(b"##")), b"").rstrip().split(b"\t")
    if header[0] != b"#CHROM" or len(header) <= FIXED_FIELDS:
        raise DataError(
            f"{reading.name} has no #CHROM line with samples, separated by tabs. Export it again with genotypes."
        )
    return [name.decode() for name in header[FIXED_FIELDS:]]


def _split(line: bytes, samples: int, place: str) -> list[bytes]:
    """The fixed fields, and the rest."""
    text = line.rstrip(b" \t\n\x1a")
    if (fields := text.count(b"\t") + 1) != FIXED_FIELDS + samples:
        raise DataError(f"{place}: {fields} fields, where the header has {FIXED_FIELDS + samples}. {CUT_SHORT}")
    *fixed, cells = text.split(b"\t", FIXED_FIELDS)
    whole = rb"[/|]?.[/|]." if fixed[-1].startswith(b"GT") else rb"."
    if not line.endswith((b"\n", b"\x1a")) and not re.match(whole, text[text.rfind(b"\t") + 1 :]):
        raise DataError(f"{place}: it ends within a call. {CUT_SHORT}")
    return [*fixed, cells]


def _copies(calls: bytes, place_of_gt: int, samples: int) -> Ints:
    text = np.frombuffer(calls + b"\t" * 4, np.uint8)
    if len(calls) == 4 * samples - 1 and (text[3 : 4 * samples : 4] == TAB).all():
        first, mark, second, end = text[: 4 * samples].reshape(-1, 4).T
    else:
        starts = np.append(0, np.flatnonzero(text == TAB)[: samples - 1] + 1)
        first, mark, second, end = (text[starts + k] for k in range(4))
    total = _ALLELE[first] + _MARK[mark] + _ALLELE[second] + _END[end]
    copies = np.minimum(total, UNKNOWN)
    if len(unusual := np.flatnonzero((total > 2 * UNKNOWN) | (place_of_gt > 0))):
        cells = calls.split(b"\t")
        copies[unusual] = [
            _of_call((cells[k].split(b":") + [b"."] * place_of_gt)[place_of_gt]) for k in unusual.tolist()
        ]
    return copies


@lru_cache(1024)
def _of_call(call: bytes) -> int:
    """A haploid call counts twice, and half a call is missing."""
    if not CALL.fullmatch(call):
        return INVALID
    alleles = call.translate(None, b"/|")
    if b"." in alleles:
        return UNKNOWN
    return POLYPLOID if len(alleles) > 2 else alleles.count(b"1") * 2 // len(alleles)
