"""Text with a line for each animal: BLUPF90's digits, a table under the markers' names, or PLINK's .raw."""

import re
from functools import lru_cache
from itertools import chain, islice

import numpy as np

from common import limits
from common.arrays import Ints
from common.errors import DataError
from common.genotypes.packed import Genotypes, MarkerMap
from common.table.cells import labels_of
from common.table.column_names import ANIMAL
from mtdfnrm.genotypes.counts import BAD, UNKNOWN, Gathering, copies_of, refusal
from mtdfnrm.genotypes.lines import GenotypeRequest, Lines

DIGITS = np.full(256, BAD, np.uint8)
DIGITS[list(b"0125")] = 0, 1, 2, UNKNOWN
NUMBER = re.compile(rb"[-+]?(?:\d(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
RUN_OF_DOSAGES = re.compile(rb"(?:\d\.\d\d){2,}")  # as BLUPF90 writes them
LIKE_A_GENOTYPE = re.compile(rb"[-+]?[\d.,]+(?:[eE][-+]?\d+)?|[0125]{4}.*|[A-Z\d-][/|:]?[A-Z-]?|\d[/|]\d")
SOME_GENOTYPES, WORDS = re.compile(rb"[\s,;][0125]{8}|(?:[\s,;][0125]){4}|^\S+\s+[0125]+\s*$"), re.compile(rb"[^\s,;]+")
FOR_MISSING = (b"", b"NA", b"N/A", b"NAN", b".", b"-")
WORD = re.compile(rb'"([^"]*)"|([^\s"]+)')
FIRST_WORD = re.compile(rb'\s*(?:"([^"]*)"|([^\s,;|]*))')
OF_RAW = ("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE")
ID_NAMES = ("iid", "id", "animal", "animal_id", "sample", "sample_id")
NOT_MARKERS = {
    *ID_NAMES,
    "",
    "fid",
    "sid",
    "pat",
    "mat",
    "sire",
    "dam",
    "sex",
    "phenotype",
    "pheno1",
    "family",
    "breed",
}
RAW_NAME = re.compile(r"(.*)_(.*?)(?:\(/(.*)\))?")  # the marker, the counted allele and perhaps the other
FORM = "Each line holds an ID and then 0, 1, 2, a dosage, or 5 or NA for missing, for every marker."
MOST_ABOVE = 5  # lines of a title


def read(lines: Lines, reading: GenotypeRequest) -> Genotypes:
    """Reads a file with a line for each animal. Without a header the markers have no names, so they are numbered."""
    head = list(islice(lines, MOST_ABOVE + 2))
    separator = next((mark for mark in (b"\t", b";", b"|", b",") if head and mark in head[-1][1].strip()), None)
    above, names = 0, list[str]()
    for _, line in head[:-1]:
        if not ((header := _header(line, separator)) or _is_title(line, head[-1][1])):
            break
        above, names = above + 1, header if len(header) >= len(names) and not _is_title(line, head[-1][1]) else names
    if names[:2] == ["CHR", "SNP"]:
        raise DataError(f"{reading.name} has a line for each marker. Write it with plink --recode A, or --make-bed.")
    of_id, others = _other_columns(names)
    markers = [name for k, name in enumerate(names) if k not in others]
    ids, gathering, passed = [], Gathering(reading), {line for _, line in head[:above]}
    for number, line in chain(head[above:], lines):
        if line not in passed:  # as the header is again in files that were joined
            place = f"{reading.name}, line {number}"
            animal, rest = _split(line, separator, of_id, others)
            ids.append(animal)
            gathering.add(_copies(rest, separator, place, gathering.markers or len(markers)), place)
    if not names or not ids:
        return gathering.genotypes(labels_of(ids), MarkerMap.of([str(k) for k in range(1, gathering.markers + 1)]))
    if others == [0] and len(names) == gathering.markers and not ANIMAL.fullmatch(names[0]) and names[0]:
        markers = names  # R leaves the IDs unnamed
    if len(markers) != gathering.markers:
        raise DataError(
            f"{reading.name}: the header names {len(markers)} markers, but the lines have {gathering.markers} "
            f"genotypes. {FORM} A header names them all."
        )
    return gathering.genotypes(
        labels_of(ids), _of_raw(markers, reading) if tuple(names[:6]) == OF_RAW else MarkerMap.of(markers)
    )


def _other_columns(names: list[str]) -> tuple[int, list[int]]:
    """Finds the column of the IDs, and all columns that are no markers."""
    known = {name.casefold(): k for k, name in reversed(list(enumerate(names))) if name.casefold() in NOT_MARKERS}
    of_id = next((known[name] for name in ID_NAMES if name in known), 0)
    of_id = 1 if names[1:] and not (of_id or names[0]) and ANIMAL.fullmatch(names[1]) else of_id  # after row numbers
    return of_id, sorted({of_id, *known.values()})


def _split(line: bytes, separator: bytes | None, of_id: int, others: list[int]) -> tuple[str, bytes]:
    """The ID, and the genotypes."""
    if others[-1] >= len(others):
        cells = _cells(line, separator)
        animal = b"".join(cells[of_id : of_id + 1]).decode()
        for column in reversed(others):
            del cells[column : column + 1]
        return animal, (separator or b" ").join(cells)
    words = []
    for _ in others:
        word, line = _first_cell(line, separator)
        words.append(word)
    return words[of_id], line


def _is_title(line: bytes, record: bytes) -> bool:
    return (
        len(line.rstrip(b" \t\n,;")) < len(record) * 2 / 3
        and not SOME_GENOTYPES.search(line)
        and len(WORDS.findall(line[:1000])) < 12
    )


def _cells(text: bytes, separator: bytes | None) -> list[bytes]:
    if separator:
        return [cell.strip(b' "\t\n\x1a') for cell in text.split(separator)]
    return [quoted or bare for quoted, bare in WORD.findall(text)] if b'"' in text else text.rstrip(b"\x1a\n").split()


def _header(line: bytes, separator: bytes | None) -> list[str]:
    """Returns the cells of a header, which is a line where most are neither genotypes nor pairs of alleles."""
    cells = _cells(line[:100_000], separator)[1:-1] or _cells(line[:100_000], separator)[1:]
    named = [cell for cell in cells if cell.upper() not in FOR_MISSING and not LIKE_A_GENOTYPE.fullmatch(cell)]
    is_numbered = (
        len(cells) > 5 and all(map(bytes.isdigit, cells)) and len(set(cells)) == len(cells) and len(cells[0]) < 4
    )
    if not (is_numbered or 2 * len(named) > len(cells) > 0):
        return []
    names = [cell.decode() for cell in _cells(line, separator)]
    while names and not names[-1]:
        names.pop()
    return [names[0].lstrip("# "), *names[1:]]


def _first_cell(line: bytes, separator: bytes | None) -> tuple[str, bytes]:
    """Returns a line's first cell, and what follows that cell's separator."""
    match = FIRST_WORD.match(line)
    assert match is not None
    if separator and match[1] is None and line[match.end() :].lstrip(b" ")[:1] not in b"0125" + separator:
        word, _, rest = line.partition(separator)  # an ID with a blank in it
        return word.decode(), rest
    rest = line[match.end() :].lstrip(b" ")
    return (match[1] or match[2] or b"").decode(), rest[1:] if rest[:1] in (b"\t", b",", b";", b"|") else rest


def _copies(text: bytes, separator: bytes | None, place: str, markers: int) -> Ints:
    """`markers` is the number that is expected, if any is."""
    text, mark = text.strip(b" \n\x1a"), separator or b" "
    if len(text) > limits.MARKERS_ON_A_LINE and text.count(mark) not in range(1, limits.MARKERS_ON_A_LINE):
        raise DataError(f"{place}: more than the limit of {limits.MARKERS_ON_A_LINE} markers. Use PLINK's .bed.")
    short = text.replace(b"NA", b"5").replace(b".0" + mark, mark).removesuffix(b".0") if mark in text else text
    if len(short) % 2 and short[1::2] == mark * (len(short) // 2) and (copies := _digits(short[::2])).max() < BAD:
        return copies
    cells = re.findall(rb"....", text) if RUN_OF_DOSAGES.fullmatch(text) else _cells(text, separator)
    while cells and not cells[-1] and len(cells) > markers:
        cells.pop()
    if len(cells) == 1 or (cells and all(len(cell) > 2 and cell.isdigit() for cell in cells[:-1])):
        digits = b"".join(cells).replace(b" ", b"")
        if (copies := _digits(digits)).max(initial=0) < BAD:
            return copies
        if len(cells) == 1 and _count(digits) == BAD:
            wrong = int(copies.argmax())
            raise refusal(
                place, wrong, digits[wrong:].decode(errors="replace")[: 2 if digits[wrong] == ord(".") else 1], FORM
            )
    known = {cell: _count(cell) for cell in set(cells)}
    copies = np.fromiter(map(known.__getitem__, cells), np.uint8, len(cells))
    if len(copies) and copies.max() == BAD:
        raise refusal(place, int(copies.argmax()), cells[copies.argmax()].decode(), FORM)
    return copies


def _digits(text: bytes) -> Ints:
    return DIGITS[np.frombuffer(text, np.uint8)]


@lru_cache(1 << 16)
def _count(cell: bytes) -> int:
    if NUMBER.fullmatch(cell):
        return int(copies_of(np.array([float(cell.replace(b",", b"."))]))[0])
    return UNKNOWN if cell.upper() in FOR_MISSING else BAD


def _of_raw(columns: list[str], reading: GenotypeRequest) -> MarkerMap:
    matches = [RAW_NAME.fullmatch(name) for name in columns]
    if not all(matches):
        return MarkerMap.of(columns)
    names, alleles, others = zip(*(match.groups("") for match in matches if match))
    if "HET" in alleles:
        raise DataError(f"{reading.name} has columns for dominance. Write it with plink --recode A, not AD.")
    return MarkerMap.of(names, alleles=alleles, other_alleles=others)
