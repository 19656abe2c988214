"""Text with a line for each animal: BLUPF90's digits, a table under the markers' names, or PLINK's .raw."""

import re
from itertools import chain, islice

import numpy as np

from common import limits
from common.arrays import Ints
from common.errors import DataError
from common.genotypes.packed import Genotypes, MarkerMap
from common.table.cells import labels_of
from common.table.column_names import ANIMAL
from mtdfnrm.genomic.counts import BAD, MINUS_ONE, UNKNOWN, Gathering, refusal
from mtdfnrm.genomic.lines import Lines, Reading

DIGITS = np.full(256, BAD, np.uint8)
DIGITS[list(b"0125")] = 0, 1, 2, UNKNOWN
COUNT = re.compile(rb"(-1|[0125])(?:[.,]0*)?")
FOR_MISSING = (b"", b"NA", b"NAN", b".", b"-", b"9", b"-9")
WORD = re.compile(rb'"([^"]*)"|([^\s"]+)')
FIRST_WORD = re.compile(rb'\s*(?:"([^"]*)"|([^\s,;|]*))')
OF_RAW = ("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE")
OF_FAMILY = {*OF_RAW, "SID", "PHENO1"}
RAW_NAME = re.compile(r"(.*)_(.*?)(?:\(/(.*)\))?")  # the marker, the counted allele and perhaps the other
FORM = "Each line holds an ID and then 0, 1, 2, or 5 or NA for missing, for every marker."
MOST_ABOVE = 5  # lines of a title


def read(lines: Lines, reading: Reading) -> Genotypes:
    """Without a header the markers have no names, so they are numbered."""
    head = list(islice(lines, MOST_ABOVE + 2))
    separator = next((mark for mark in (b"\t", b";", b"|", b",") if head and mark in head[-1][1].strip()), None)
    title = next((k for k, (_, line) in enumerate(head) if not _is_title(line, head[-1][1])), 0)
    names = _header(head[title][1], separator) if head else []
    records = chain(head[title + bool(names) :], lines)
    of_id, leading = 0, 1
    if names[:2] == ["CHR", "SNP"]:
        raise DataError(f"{reading.name} has a line for each marker. Write it with plink --recode A, or --make-bed.")
    if "IID" in names[:2]:
        of_id, leading = (
            names.index("IID"),
            next((k for k, name in enumerate(names) if name not in OF_FAMILY), len(names)),
        )
    elif names[1:] and names[0] == "" and ANIMAL.fullmatch(names[1]):  # after the row numbers of R or pandas
        of_id, leading = 1, 2
    ids, gathering = [], Gathering(reading)
    for number, line in records:
        if names and line == head[title][1]:
            continue  # the header again, as in files that were joined
        place = f"{reading.name}, line {number}"
        for column in range(leading):
            word, line = _first_cell(line, separator)
            ids += [word] if column == of_id else []
        gathering.add(_copies(line, separator, place, bool(names), gathering.markers), place)
    if not names or not ids:
        return gathering.genotypes(labels_of(ids), MarkerMap.of([str(k) for k in range(1, gathering.markers + 1)]))
    if len(names) - gathering.markers not in (leading, 0 if leading == 1 else leading):  # R leaves the IDs unnamed
        raise DataError(
            f"{reading.name}: the header names {len(names) - leading} markers, but the lines have {gathering.markers} "
            f"genotypes. {FORM} A header names them all."
        )
    markers = names[len(names) - gathering.markers :]
    return gathering.genotypes(
        labels_of(ids), _of_raw(markers, reading) if tuple(names[:6]) == OF_RAW else MarkerMap.of(markers)
    )


def _is_title(line: bytes, record: bytes) -> bool:
    return len(line) < len(record) / 3 and not re.search(rb"[\s,;][0125]{8}|(?:[\s,;][0125]){4}", line)


def _cells(text: bytes, separator: bytes | None) -> list[bytes]:
    if separator:
        return [cell.strip(b' "\t\n\x1a') for cell in text.split(separator)]
    return [quoted or bare for quoted, bare in WORD.findall(text)] if b'"' in text else text.rstrip(b"\x1a\n").split()


def _header(line: bytes, separator: bytes | None) -> list[str]:
    """Its cells, if most are neither genotypes nor pairs of alleles."""
    cells = _cells(line[:100_000], separator)[1:-1] or _cells(line[:100_000], separator)[1:]
    named = [
        cell
        for cell in cells
        if cell.upper() not in FOR_MISSING
        and not re.fullmatch(rb"[-0-9.,]*[0125]{4}[0-9.]*|-?[0-9]?[.,]?\d*[.,]\d*|-?\d\d?|[A-Z][/|]?[A-Z]?", cell)
    ]
    is_numbered = (
        len(cells) > 5 and all(map(bytes.isdigit, cells)) and len(set(cells)) == len(cells) and len(cells[0]) < 4
    )
    if not (is_numbered or 2 * len(named) > len(cells) > 0 and any(re.search(rb"[A-Za-z:_]", cell) for cell in named)):
        return []
    names = [cell.decode() for cell in _cells(line, separator)]
    while names and not names[-1]:
        names.pop()
    return [names[0].lstrip("# "), *names[1:]]


def _first_cell(line: bytes, separator: bytes | None) -> tuple[str, bytes]:
    """And what follows it and its separator."""
    match = FIRST_WORD.match(line)
    assert match is not None
    if separator and match[1] is None and line[match.end() :].lstrip(b" ")[:1] not in b"0125" + separator:
        word, _, rest = line.partition(separator)  # an ID with a blank in it
        return word.decode(), rest
    rest = line[match.end() :].lstrip(b" ")
    return (match[1] or match[2] or b"").decode(), rest[1:] if rest[:1] in (b"\t", b",", b";", b"|") else rest


def _copies(text: bytes, separator: bytes | None, place: str, has_header: bool, markers: int) -> Ints:
    text, mark = text.strip(b" \n\x1a"), separator or b" "
    if len(text) > limits.MARKERS_ON_A_LINE and text.count(mark) not in range(1, limits.MARKERS_ON_A_LINE):
        raise DataError(f"{place}: more than the limit of {limits.MARKERS_ON_A_LINE} markers. Use PLINK's .bed.")
    short = text.replace(b"NA", b"5").replace(b".0" + mark, mark).removesuffix(b".0") if mark in text else text
    if len(short) % 2 and short[1::2] == mark * (len(short) // 2) and (copies := _digits(short[::2])).max() < BAD:
        return copies
    cells = _cells(text, separator)
    while cells and not cells[-1] and len(cells) != markers and (markers or not has_header):
        cells.pop()
    if cells and (len(cells) == 1 or all(len(cell) > 2 for cell in cells[:-1])):
        digits = b"".join(cells).replace(b" ", b"")
        if (copies := _digits(digits)).max() < BAD:
            return copies
        if len(cells) == 1 and not COUNT.fullmatch(digits):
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


def _count(cell: bytes) -> int:
    if match := COUNT.fullmatch(cell):
        return {b"5": UNKNOWN, b"-1": MINUS_ONE}.get(match[1]) or int(match[1])
    return UNKNOWN if cell.upper() in FOR_MISSING else BAD


def _of_raw(columns: list[str], reading: Reading) -> MarkerMap:
    matches = [RAW_NAME.fullmatch(name) for name in columns]
    if not all(matches):
        return MarkerMap.of(columns)
    names, alleles, others = zip(*(match.groups("") for match in matches if match))
    if "HET" in alleles:
        raise DataError(f"{reading.name} has columns for dominance. Write it with plink --recode A, not AD.")
    return MarkerMap.of(names, alleles=alleles, other_alleles=others)
