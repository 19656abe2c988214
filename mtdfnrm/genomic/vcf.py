"""VCF, plain or gzipped, through cyvcf2. The ALT allele is counted, as in a .bed that PLINK 2 makes of it."""

from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import DataError
from common.genotypes.packed import CODE_OF_COPIES, Genotypes, MarkerMap, pack
from common.table.cells import labels_of

MARKERS_AT_A_TIME = 1024
BLOCKED, LAST_BLOCK = b"BC\x02\0", b"\x1b\0\x03\0\0\0\0\0\0\0\0\0"  # of bgzip
FIXED_FIELDS = 9
CONVERT = "Convert it: plink2 --vcf FILE --make-bed"


def read(path: Path, stream: Any) -> Genotypes:
    try:
        from cyvcf2 import VCF, cyvcf2
    except ImportError:
        raise DataError(f"{path} is a VCF file, and cyvcf2, which reads those, is not installed. {CONVERT}") from None
    first_line, lines, chromosomes = _check_whole(path, stream)
    cyvcf2.set_htslib_log_level(0)
    described: list[tuple[str, str, int, str, str]] = []
    unread: list[tuple[str, str]] = []
    parts: list[np.ndarray] = []
    rows: list[np.ndarray] = []
    try:
        reader = VCF(str(path.resolve()), gts012=True, strict_gt=True)
        for chromosome in chromosomes:  # on a faulty line of an undeclared one, cyvcf2 crashes
            reader.add_to_header(f"##contig=<ID={chromosome}>")
    except Exception:  # cyvcf2 raises no narrower kind
        raise DataError(f"{path}: its header is not valid VCF, or names a sample twice. Export it again.") from None
    try:
        for variant in islice(reader, lines):
            name = variant.ID or f"{variant.CHROM}:{variant.POS}"
            if cause := _why_unread(variant):
                unread.append((name, cause))
                continue
            described.append((name, variant.CHROM, variant.POS, "".join(variant.ALT), variant.REF))
            rows.append(CODE_OF_COPIES[variant.gt_types])
            if len(rows) == MARKERS_AT_A_TIME:
                parts, rows = [*parts, pack(np.array(rows))], []
        if len(described) + len(unread) != lines:
            raise ValueError
    except Exception:
        line = first_line + len(described) + len(unread)
        raise DataError(f"{path}, line {line}: this is not a valid line of VCF. Export the file again.") from None
    finally:
        samples = reader.samples
        reader.close()
    if not described:
        raise DataError(f"{path} holds no marker with two alleles and genotypes in GT. Export it again with those.")
    parts += [pack(np.array(rows))] if rows else []
    return Genotypes(
        str(path), labels_of(samples), MarkerMap(*map(np.array, zip(*described))), np.vstack(parts), tuple(unread)
    )


def _why_unread(variant: Any) -> str:
    if len(variant.ALT) > 1:
        return "more than two alleles"
    if "GT" not in variant.FORMAT:
        return "no genotypes in GT"
    return "more than two copies of the genome" if variant.ploidy > 2 else ""


def _check_whole(path: Path, stream: Any) -> tuple[int, int, set[str]]:
    """htslib passes over some kinds of cut. Returns the line of the first marker, their number and chromosomes."""
    fields, first, count, line = 0, 0, 0, b""
    chromosomes: set[str] = set()
    for number, line in enumerate(stream, 1):
        if number == 1 and not line.startswith(b"##fileformat=VCF"):
            raise DataError(
                f"{path} does not begin with ##fileformat=VCF. Save it as UTF-8 without a byte order mark, with "
                "that line first."
            )
        if number == 1 and b"\r#" in line:
            raise DataError(f"{path} has old Macintosh line ends, which VCF does not allow. Save it with LF line ends.")
        if line.endswith((b" \n", b" \r\n")) and not line.startswith(b"##"):
            raise DataError(f"{path}, line {number}: it ends in a blank, which VCF does not allow. Remove such blanks.")
        if line.startswith(b"#CHROM"):
            fields, first = line.count(b"\t") + 1, number + 1
        elif fields and line.strip():
            count += 1
            chromosomes.add(line[: line.find(b"\t")].decode(errors="replace"))
            if (own := line.count(b"\t") + 1) != fields:
                raise DataError(
                    f"{path}, line {number}: {own} fields, where the header has {fields}. It is cut short or edited. "
                    "Copy it again."
                )
    if fields <= FIXED_FIELDS:
        raise DataError(f"{path} has no #CHROM line with samples, separated by tabs. Export it again with genotypes.")
    with path.open("rb") as raw:
        is_blocked = raw.read(16)[12:] == BLOCKED
        raw.seek(-len(LAST_BLOCK), 2)
        if not line.endswith(b"\n") or (is_blocked and raw.read() != LAST_BLOCK):
            raise DataError(
                f"{path} is cut short: its {'last block' if is_blocked else 'last line end'} is missing. Copy it again."
            )
    return first, count, chromosomes
