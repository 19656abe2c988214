"""Opens a genotype file of any kind."""

from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from common.errors import DataError, first_few, nearest
from common.genotypes.packed import Genotypes
from common.table.source import OLD_EXCEL_SIGNATURE
from common.unpacking import ZIP, unpacked
from mtdfnrm.genotypes import by_animal, haplotypes, pgen, plink, vcf
from mtdfnrm.genotypes.lines import GenotypeRequest, lines_of

OTHER_FORMS = {".ped": "--file", ".tped": "--tfile", ".bgen": "--bgen", ".bcf": "--bcf"}
BLOCKED, LAST_BLOCK = b"BC\x02\0", b"\x1b\0\x03\0\0\0\0\0\0\0\0\0"  # of bgzip


def genotype_files(path: Path) -> list[Path]:
    """A PLINK set is three files, and may be named by any of them or by their stem."""
    for suffixes in (plink.SUFFIXES, pgen.SUFFIXES) if path.name else ():
        stem = path.with_suffix("") if path.suffix.lower() in suffixes else path
        if stem != path or (not path.is_file() and Path(f"{path}{suffixes[0]}").is_file()):
            is_upper = stem != path and path.suffix.isupper()
            return [Path(f"{stem}{suffix.upper() if is_upper else suffix}") for suffix in suffixes]
    return [path]


def read_genotypes(path: Path, reading: GenotypeRequest) -> Genotypes:
    files, reading = genotype_files(path), replace(reading, name=str(path))
    for file in (file for file in files if not file.is_file()):
        near = [neighbour.name for neighbour in file.parent.glob("*") if neighbour.is_file()][:2000]
        together = "Keep the {}, {} and {} together.".format(*(file.suffix for file in files)) if files[1:] else ""
        hint = nearest(file.name, near, "files there") if file == path else together
        raise DataError(f"there is no genotype file {file}. {hint}".strip())
    if path.suffix.lower() in OTHER_FORMS:
        raise DataError(
            f"{path} is in a form that is not read. Convert it: plink2 {OTHER_FORMS[path.suffix.lower()]} "
            "... --make-bed"
        )
    if len(files) == 1:
        return checked(_read_text(path, reading))
    reading.refuse_haplotypes()
    return checked((pgen if files[0].suffix.lower() == ".pgen" else plink).read(*files, reading))


def checked(genotypes: Genotypes) -> Genotypes:
    """Checks genotypes from any source, and returns them."""
    if len(genotypes.ids) == 0 or len(genotypes.packed) == 0:
        raise DataError(
            f"{genotypes.name} holds no {'usable markers' if len(genotypes.ids) else 'animals'}. Export it again."
        )
    _require_distinct_ids(genotypes)
    return replace(genotypes, map=replace(genotypes.map, names=_distinct_names(genotypes.map.names)))


def _read_text(path: Path, reading: GenotypeRequest) -> Genotypes:
    _require_last_block(path)
    with unpacked(path) as stream:
        head = stream.read(4096)
        stream.seek(0)
        if head.startswith(plink.SIGNATURE[:2]):
            raise DataError(
                f"{path} holds PLINK's binary genotypes. Give it unpacked, as NAME.bed beside NAME.bim and NAME.fam."
            )
        if head.startswith((ZIP, OLD_EXCEL_SIGNATURE)):
            raise DataError(f"{path} is a workbook, from which genotypes are not read. Save it as CSV.")
        is_vcf = b"##fileformat=VCF" in head[:200].replace(b"\0", b"") or b"\n#CHROM" in b"\n" + head
        if not is_vcf:
            reading.refuse_haplotypes()
        with closing(lines_of(stream, head, reading)) as lines:
            return (haplotypes if reading.haplotypes else vcf if is_vcf else by_animal).read(lines, reading)  # type: ignore[no-any-return]


def _require_last_block(path: Path) -> None:
    """bgzip writes blocks that each unpack alone, and ends with an empty one."""
    with path.open("rb") as raw:
        if raw.read(16)[12:] == BLOCKED:
            raw.seek(-len(LAST_BLOCK), 2)
            if raw.read() != LAST_BLOCK:
                raise DataError(f"{path} is cut short: its last block is missing. Copy it again.")


def _require_distinct_ids(genotypes: Genotypes) -> None:
    if genotypes.ids.unknown.any():
        raise DataError(
            f"{genotypes.name}: animal {genotypes.ids.unknown.argmax() + 1} has no ID, or the ID 0. Give it one."
        )
    levels, codes = genotypes.ids.recode()
    if len(levels) < len(codes):
        repeated = (
            f"{levels[code]} (animals {' and '.join(map(str, np.flatnonzero(codes == code)[:2] + 1))})"
            for code in np.flatnonzero(np.bincount(codes) > 1)[:1000]
        )
        raise DataError(
            f"{genotypes.name} has the same ID twice: {first_few(repeated)}. Keep one sample of each animal, under an "
            "ID of its own."
        )


def _distinct_names(names: np.ndarray) -> np.ndarray:
    """A name that recurs gets #2, #3 and so on."""
    if len(set(listed := names.tolist())) == len(listed):
        return names
    seen: Counter[str] = Counter()
    for k, name in enumerate(listed):
        seen[name] += 1
        listed[k] = name if seen[name] == 1 else f"{name}#{seen[name]}"
    return np.array(listed, object)
