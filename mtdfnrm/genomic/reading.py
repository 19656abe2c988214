"""Opens a genotype file of any kind."""

import gzip
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from common.errors import DataError, first_few, nearest
from common.genotypes.packed import Genotypes
from mtdfnrm.genomic import blupf90, plink, vcf

GZIP = b"\x1f\x8b"
OTHER_FORMS = {".ped": "--file", ".tped": "--tfile", ".pgen": "--pfile", ".bgen": "--bgen", ".bcf": "--bcf"}


def genotype_files(path: Path) -> list[Path]:
    """A PLINK set is three files, and may be named by any of them or by their stem."""
    stem = path.with_suffix("") if path.suffix.lower() in plink.SUFFIXES else path
    if stem == path and (path.is_file() or not Path(f"{path}.bed").is_file()):
        return [path]
    return [
        Path(f"{stem}{suffix.upper() if path.suffix in ('.BED', '.BIM', '.FAM') else suffix}")
        for suffix in plink.SUFFIXES
    ]


def read_genotypes(path: Path, encoding: str, memory: float) -> Genotypes:
    files = genotype_files(path)
    for file in (one for one in files if not one.is_file()):
        near = [one.name for one in file.parent.glob("*") if one.is_file()][:2000]
        hint = nearest(file.name, near, "files there") if file == path else "Keep the .bed, .bim and .fam together."
        raise DataError(f"there is no genotype file {file}. {hint}".strip())
    if path.suffix.lower() in OTHER_FORMS:
        raise DataError(
            f"{path} is in a form that is not read. Convert it: plink2 {OTHER_FORMS[path.suffix.lower()]} "
            "... --make-bed"
        )
    try:
        found = plink.read(*files, encoding=encoding, memory=memory) if files[1:] else _read_text(path, encoding)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise DataError(f"{path} is cut short or damaged, and cannot be unpacked. Copy it again.") from None
    if len(found.ids) == 0 or len(found.packed) == 0:
        raise DataError(f"{found.name} holds no {'usable markers' if len(found.ids) else 'animals'}. Export it again.")
    _require_distinct_ids(found)
    return replace(found, map=replace(found.map, names=_distinct_names(found.map.names)))


def _read_text(path: Path, encoding: str) -> Genotypes:
    with path.open("rb") as raw:
        is_packed = raw.read(2) == GZIP
    with gzip.open(path) if is_packed else path.open("rb") as stream:
        head = stream.read(4096)
        stream.seek(0)
        if head.startswith(plink.SIGNATURE[:2]):
            raise DataError(
                f"{path} holds PLINK's binary genotypes. Give it unpacked, as NAME.bed beside NAME.bim and NAME.fam."
            )
        if b"##fileformat=VCF" in head[:80].replace(b"\0", b"") or b"\n#CHROM" in b"\n" + head:
            return vcf.read(path, stream)
        return blupf90.read(str(path), stream, head, encoding)


def _require_distinct_ids(found: Genotypes) -> None:
    if found.ids.unknown.any():
        raise DataError(f"{found.name}: animal {found.ids.unknown.argmax() + 1} has no ID, or the ID 0. Give it one.")
    levels, codes = found.ids.recode()
    if len(levels) < len(codes):
        repeated = (
            f"{levels[code]} (animals {' and '.join(map(str, np.flatnonzero(codes == code)[:2] + 1))})"
            for code in np.flatnonzero(np.bincount(codes) > 1)[:1000]
        )
        raise DataError(
            f"{found.name} has the same ID twice: {first_few(repeated)}. Keep one sample of each animal, under an "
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
    return np.array(listed)
