"""PLINK's .bed, .bim and .fam. The .bed is already in the form that is computed on."""

from pathlib import Path

import numpy as np

from common.errors import DataError
from common.genotypes.packed import Genotypes, MarkerMap
from common.table.cells import labels_of
from common.text import fortran_number, to_utf8
from mtdfnrm.genotypes.lines import GenotypeRequest

SUFFIXES = (".bed", ".bim", ".fam")
SIGNATURE = b"\x6c\x1b\x01"
FIELDS = 6
AGAIN = "Write the three files again with plink --make-bed."


def read(bed: Path, bim: Path, fam: Path, reading: GenotypeRequest) -> Genotypes:
    """An animal's ID is the second column of the .fam. A .bed of over half the memory stays on disk."""
    animals, markers = _lines(fam, reading.code_page), _lines(bim, reading.code_page)
    width, size = (len(animals) + 3) // 4, bed.stat().st_size - len(SIGNATURE)
    with bed.open("rb") as stream:
        if (head := stream.read(len(SIGNATURE))) != SIGNATURE:
            fault = "is ordered by animal, as before PLINK 1.0" if head == b"\x6c\x1b\0" else "is not a PLINK .bed file"
            raise DataError(f"{bed} {fault}. {AGAIN}")
        if size != width * len(markers):
            raise DataError(
                f"{bed} has {size} bytes of genotypes, but the {len(animals)} animals of {fam.name} and the "
                f"{len(markers)} markers of {bim.name} take {width * len(markers)}. One of the files is cut short, "
                f"was edited, or is from another set. {AGAIN}"
            )
        if size > reading.memory / 2:
            packed = np.asarray(np.memmap(stream, np.uint8, "r", len(SIGNATURE), (len(markers), width)))
        else:
            packed = np.fromfile(stream, np.uint8).reshape(len(markers), width)
    _check_spare_places(packed, len(animals), bed, fam)
    ids, named = labels_of([fields[1] for fields in animals]), marker_map(markers, bim)
    if (excluded := named.positions < 0).any():
        reading.require_room(size)
        unread = tuple((name, "excluded by a negative position") for name in named.names[excluded])
        return Genotypes(str(bed), ids, named.take(np.flatnonzero(~excluded)), packed[~excluded], unread)
    return Genotypes(str(bed), ids, named, packed)


def _lines(path: Path, encoding: str) -> list[list[str]]:
    lines = [line.split() for line in to_utf8(path.read_bytes(), str(path), encoding)[0].decode().split("\n")]
    if path.suffix.lower() == ".bim" and all(len(fields) in (0, FIELDS - 1) for fields in lines):
        lines = [fields and [*fields[:2], "0", *fields[2:]] for fields in lines]  # centimorgans may be left out
    for number, fields in enumerate(lines, 1):
        if fields and (len(fields) < FIELDS or (len(fields) > FIELDS and path.suffix.lower() == ".bim")):
            raise DataError(
                f"{path}, line {number}: {len(fields)} fields, where {FIELDS} separated by blanks are expected. {AGAIN}"
            )
    if not (lines := [fields for fields in lines if fields]):
        raise DataError(f"{path} is empty. {AGAIN}")
    if other := next((k for k, fields in enumerate(lines) if len(fields) != len(lines[0])), None):
        raise DataError(
            f"{path}: the line of {lines[other][1]} has {len(lines[other])} fields, and the first {len(lines[0])}. "
            "Take blanks out of the IDs."
        )
    return lines


def marker_map(lines: list[list[str]], bim: Path) -> MarkerMap:
    """Takes lines with the six fields of a .bim."""
    chromosomes, names, _, places, alleles, others = zip(*lines)
    positions = np.array([int(place) if place.isdecimal() else fortran_number(place) for place in places], float)
    if len(wrong := np.flatnonzero(~(np.abs(positions) < 2**53))):
        raise DataError(
            f"{bim}: the position of {names[wrong[0]]}, '{places[wrong[0]][:30]}', is not a number. {AGAIN}"
        )
    named = [
        f"{chromosome}:{int(place)}" if name == "." else name
        for name, chromosome, place in zip(names, chromosomes, positions)
    ]
    return MarkerMap.of(named, chromosomes, positions.astype(np.int64), alleles, others)


def _check_spare_places(packed: np.ndarray, animals: int, bed: Path, fam: Path) -> None:
    """The size does not show up to three lines too few or too many in the .fam. The last byte of each marker does."""
    used = (animals - 1) % 4 + 1
    if used < 4 and np.ptp(packed[:, -1] >> 2 * used):
        raise DataError(
            f"{bed} holds genotypes of more than the {animals} animals of {fam.name}, which has lost lines. {AGAIN}"
        )
    if len(packed) >= 50 and not (packed[:, -1] >> 2 * (used - 1)).any() and np.count_nonzero(packed[:, 0] & 3) > 10:
        raise DataError(
            f"{bed} holds no genotypes for the last of the {animals} animals of {fam.name}, which has lines too many. "
            f"{AGAIN} If that animal does have the first allele throughout, put it first."
        )
