"""MTDF44: half of log|A| and the lower triangle of A-inverse, as a Fortran sequential unformatted file."""

import numpy as np

from common.files import names
from common.files.folder import Batch
from common.files.stored import StoredFile, fingerprint
from common.structures.triangle import Triangle

FILE = StoredFile(names.A_INVERSE, "Run mtdfnrm again, or mend the program that wrote it.")
HEAD = np.dtype([("opens", "<i4"), ("half_log_det", "<f8"), ("closes", "<i4")])
ELEMENT = np.dtype([("opens", "<i4"), ("row", "<i4"), ("column", "<i4"), ("value", "<f8"), ("closes", "<i4")])


def write_a_inverse(batch: Batch, inverse: Triangle, log_det_a: float) -> str:
    """Returns the fingerprint of the file."""
    head, elements = _records(inverse, log_det_a)
    with batch.open(FILE.path) as stream:
        stream.write(head.tobytes())
        stream.write(elements.view(np.uint8).data)
    return fingerprint(head, elements)


def a_inverse_fingerprint(inverse: Triangle, log_det_a: float) -> str:
    """Returns the fingerprint that the file of A-inverse would have."""
    return fingerprint(*_records(inverse, log_det_a))


def _records(inverse: Triangle, log_det_a: float) -> tuple[np.ndarray, np.ndarray]:
    head = np.array([(8, log_det_a / 2, 8)], HEAD)
    elements = np.empty(len(inverse.values), ELEMENT)
    elements["opens"] = elements["closes"] = 16
    elements["row"], elements["column"], elements["value"] = inverse.rows + 1, inverse.columns + 1, inverse.values
    return head, elements


def read_a_inverse(animals: int, groups: int) -> tuple[Triangle, float, str]:
    """The elements, log|A|, and the fingerprint of the file."""
    raw = FILE.require().read_bytes()
    if len(raw) <= HEAD.itemsize or (len(raw) - HEAD.itemsize) % ELEMENT.itemsize:
        raise FILE.error("is cut short, or does not have the layout of A-inverse")
    head, elements = np.frombuffer(raw, HEAD, 1), np.frombuffer(raw, ELEMENT, offset=HEAD.itemsize)
    if any(np.any(head[mark] != 8) or np.any(elements[mark] != 16) for mark in ("opens", "closes")):
        raise FILE.error("is damaged: its record marks are wrong")
    if not (np.isfinite(head["half_log_det"]).all() and np.all(np.abs(elements["value"]) < 1e100)):
        raise FILE.error("is damaged: it holds a value that is not a usable number")
    rows, columns = elements["row"] - 1, elements["column"] - 1
    if min(rows.min(), columns.min()) < 0 or max(rows.max(), columns.max()) >= animals:
        raise FILE.error(f"has rows outside 1 to {animals}, the animals that mtdfprep was run for")
    if np.any(columns > rows):
        if np.any(columns < rows):
            raise FILE.error("has elements on both sides of the diagonal, where one triangle is expected")
        rows, columns = columns, rows
    diagonal = np.bincount(rows[rows == columns], elements["value"][rows == columns], animals)
    if len(lacking := np.flatnonzero(diagonal[groups:] <= 0)):
        raise FILE.error(f"is cut short or from another pedigree: row {groups + lacking[0] + 1} has no diagonal")
    return Triangle(rows, columns, elements["value"].copy()), 2 * float(head["half_log_det"][0]), fingerprint(raw)
