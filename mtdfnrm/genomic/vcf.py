"""The GT of VCF 4.0 to 4.5. The ALT allele is counted, as in a .bed that PLINK 2 makes of it."""

import re
from collections import Counter
from functools import lru_cache

import numpy as np

from common.arrays import Ints
from common.errors import DataError, first_few, in_brief
from common.genotypes.packed import CODE_OF_COPIES, Genotypes, MarkerMap, pack, shortened
from common.table.cells import labels_of
from mtdfnrm.genomic.lines import GenotypeRequest, Lines

FIXED_FIELDS, TAB = 9, ord("\t")
AT_A_TIME = 4_000_000  # genotypes
UNKNOWN, POLYPLOID, INVALID = 3, 4, 5  # besides 0, 1 and 2 copies
CALL = re.compile(rb"[/|]?(?:[01.][/|])*[01.]")  # from 4.4 on, the first allele may have a mark of phase too
CUT_SHORT = "It is cut short or edited. Copy it again."

# A usual call is four bytes: allele, mark, allele, end. Their values add up to the copies, or to far more.
_ALLELE, _MARK, _END = np.full((3, 256), 60, np.uint8)
_ALLELE[list(b"01.")], _MARK[list(b"/|")], _END[list(b"\t:")] = (0, 1, UNKNOWN), 0, 0


def read(lines: Lines, reading: GenotypeRequest) -> Genotypes:
    samples, name = _samples(lines, reading), reading.name
    described: list[tuple[str, str, int, str, str]] = []
    unread: list[tuple[str, str]] = []
    failed: list[str] = []
    parts: list[Ints] = []
    rows: list[Ints] = []
    for number, line in lines:
        *fixed, calls = _split(line, len(samples), f"{name}, line {number}")
        chromosome, position, marker, reference, alternative, _, passed, _, keys = (
            cell.decode().strip() for cell in fixed
        )
        marker = shortened(f"{chromosome}:{position}" if marker in ("", ".") else marker)
        cause = "more than two alleles" if "," in alternative else "no genotypes in GT" * ("GT" not in keys.split(":"))
        copies = np.zeros(1, np.uint8) if cause else _copies(calls, keys.split(":").index("GT"), len(samples))
        if copies.max() == INVALID or not (position.isdecimal() and len(position) < 18):
            call = calls.split(b"\t")[copies.argmax()].decode()[:30]
            what = (
                f"the call of {samples[copies.argmax()]} is '{call}'" if copies.max() == INVALID else "POS is no number"
            )
            raise DataError(f"{name}, line {number}: this is not a valid line of VCF: {what}. Export the file again.")
        if cause or copies.max() == POLYPLOID:
            unread.append((marker, cause or "more than two copies of the genome"))
            continue
        described.append((marker, chromosome, int(position), shortened(alternative.strip(".")), shortened(reference)))
        failed += [marker] * (passed not in ("PASS", ".", ""))
        rows.append(CODE_OF_COPIES[copies])
        if len(rows) * max(len(samples), 1000) >= AT_A_TIME:
            parts, rows = [*parts, pack(np.array(rows))], []
            reading.require_room(2 * sum(part.size for part in parts))
    if not described:
        causes = f": {in_brief(Counter(cause for _, cause in unread).items())}" * bool(unread)
        raise DataError(
            f"{name} holds no marker that can be read{causes}. Give diploid GT of markers with two alleles."
        )
    parts += [pack(np.array(rows))] if rows else []
    reading.require_room(2 * sum(part.size for part in parts))
    filtered = (
        f"{len(failed)} markers of {name} fail a FILTER, and are used all the same, as in PLINK: "
        f"{first_few(failed, 5)}. To leave them out: plink2 --vcf FILE --var-filter --make-bed"
    )
    markers = MarkerMap.of(*zip(*described))
    return Genotypes(name, labels_of(samples), markers, np.vstack(parts), tuple(unread), (filtered,) * bool(failed))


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
    if not line.endswith((b"\n", b"\x1a")) and not re.match(rb"[/|]?.[/|].", text[text.rfind(b"\t") + 1 :]):
        raise DataError(f"{place}: it ends within a call. {CUT_SHORT}")
    return text.split(b"\t", FIXED_FIELDS)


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
