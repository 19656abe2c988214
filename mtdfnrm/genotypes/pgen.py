"""PLINK 2's .pgen, .pvar and .psam, through PLINK's own library. The ALT allele is counted."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from common.arrays import Ints
from common.errors import DataError
from common.genotypes.packed import AT_A_TIME, HUNDREDTHS, UNCALLED, Genotypes, stacked
from common.table.cells import labels_of
from common.text import to_utf8
from mtdfnrm.genotypes.lines import GenotypeRequest
from mtdfnrm.genotypes.plink import marker_map

SUFFIXES = (".pgen", ".pvar", ".psam")
AGAIN = "Write the three files again with plink2 --make-pgen."
AS_FAM, AS_BIM = ["FID", "IID"], ["CHROM", "ID", "CM", "POS", "ALT", "REF"]  # the columns of a file without a header


def read(pgen: Path, pvar: Path, psam: Path, reading: GenotypeRequest) -> Genotypes:
    if find_spec("pgenlib") is None:
        raise DataError(f"{pgen} needs the package pgenlib. Install it with: pip install pgenlib")
    import pgenlib

    ids = labels_of([fields[0] for fields in _columns(psam, ["IID"], AS_FAM, reading)])
    described = _columns(pvar, ["CHROM", "ID", "POS", "POS", "ALT", "REF"], AS_BIM, reading)
    markers, alleles = marker_map(described, pvar), np.array([fields[4].count(",") + 2 for fields in described])
    offsets, kept = np.append(0, alleles.cumsum()).astype(np.uintp), np.flatnonzero(alleles == 2)
    try:
        with pgenlib.PgenReader(bytes(pgen), len(ids), len(alleles), allele_idx_offsets=offsets) as reader:
            packed, has_dosages = stacked(_runs(reader, kept, len(ids), reading), reading.require_room)
    except RuntimeError as problem:
        raise DataError(
            f"{pgen} is damaged, or does not have the {len(ids)} animals of {psam.name} and the {len(alleles)} markers "
            f"of {pvar.name} ({str(problem).strip().rstrip('.')}). {AGAIN}"
        ) from None
    unread = tuple((name, "more than two alleles") for name in markers.names[alleles > 2])
    return Genotypes(str(pgen), ids, markers.take(kept), packed, unread, has_dosages=has_dosages)


def _runs(reader: Any, markers: Ints, animals: int, reading: GenotypeRequest) -> Iterator[Ints]:
    step, of_calls = AT_A_TIME // 4 // animals + 1, reading.dosages is False
    for start in range(0, len(markers), step):
        some = markers[start : start + step].astype(np.uint32)
        values = np.empty((len(some), animals), np.int32 if of_calls else np.float32)
        (reader.read_list if of_calls else reader.read_dosages_list)(some, values)
        reading.progress(f"reading {reading.name}: marker {start + len(some)} of {len(markers)}")
        yield np.where(values < 0, UNCALLED, np.rint(values * HUNDREDTHS)).astype(np.uint8)


def _columns(path: Path, wanted: list[str], header: list[str], reading: GenotypeRequest) -> list[list[str]]:
    rows: list[list[str]] = []
    for number, line in enumerate(to_utf8(path.read_bytes(), str(path), reading.code_page)[0].decode().split("\n"), 1):
        if not (fields := line.split()) or line.startswith("##"):
            continue
        if line.startswith("#") and not rows:
            header = line[1:].split()
            if lacking := [name for name in wanted if name not in header]:
                raise DataError(f"{path}, line {number}: the header lacks {lacking[0]}. {AGAIN}")
        elif len(fields) <= max(places := [header.index(name) for name in wanted]):
            raise DataError(f"{path}, line {number}: {len(fields)} fields, where {len(header)} are expected. {AGAIN}")
        else:
            rows.append([fields[place] for place in places])
    if not rows:
        raise DataError(f"{path} is empty. {AGAIN}")
    return rows
