"""Turns cells into numbers and labels. Plain decimals are converted as arrays, the rest one spelling at a time."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum

import numpy as np

from common import limits
from common.arrays import Floats, Ints, Mask
from common.labels import MISSING, TEXT, Labels
from common.table.scan import Cells
from common.text import fortran_number

MISSING_MARKS = ("", "NA", ".")
NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)
WITH_EXPONENT = re.compile(r"[-+]?\d(\.\d*)?[eEdD][-+]\d{1,3}", re.ASCII)
DOUBTFUL_LABELS = b"nan NaN NAN inf Inf -inf -Inf <NA> #N/A #VALUE! #REF! #DIV/0! #NAME? #NUM!".split()
MOST_DIGITS = 18  # of a whole number that fits 64 bits
EXACT_MANTISSA = 2**53
SPREADSHEET_DIGITS = 12  # from here on a spreadsheet shows, and exports, a rounded number


class Verdict(IntEnum):
    GOOD = 0
    DECIMAL_POINT = 1
    DECIMAL_COMMA = 2
    COMMA_OR_THOUSANDS = 3
    NOT_A_NUMBER = 4
    NOT_FINITE = 5
    FRACTION = 6
    ROUNDED = 7
    DOUBTFUL = 8


@dataclass(frozen=True)
class _Decimals:
    """Where `plain`, the cell is a sign, digits and at most one decimal mark: mantissa / 10**places."""

    plain: Mask
    mantissa: Ints
    places: Ints
    point: Mask
    comma: Mask
    digits: Ints
    lead: Ints  # the first character


def _decimals(cells: Cells) -> _Decimals:
    size = len(cells.starts)
    lengths = cells.lengths.astype(np.uint8)
    mantissa = np.zeros(size, np.int64)
    digits, places, points, commas = np.zeros((4, size), np.uint8)
    lead = cells.buffer.take(cells.starts)
    for offset in range(min(int(lengths.max(initial=0)), MOST_DIGITS + 2)):
        character = cells.buffer[offset:].take(cells.starts) * (lengths > offset)
        value = character - np.uint8(ord("0"))
        is_digit = (value < 10).view(np.uint8)
        mantissa *= is_digit * np.uint8(9) + np.uint8(1)
        mantissa += value * is_digit
        digits += is_digit
        places += is_digit & (points | commas)
        points += character == ord(".")
        commas += character == ord(",")
    negative = lead == ord("-")
    marks = points + commas
    plain = (digits + marks + (negative | (lead == ord("+"))) == lengths) & (marks <= 1)
    plain &= (digits > 0) & (digits <= MOST_DIGITS)
    np.negative(mantissa, out=mantissa, where=negative)
    return _Decimals(plain, mantissa, places * plain, points > 0, commas > 0, digits, lead)


def parse_reals(cells: Cells) -> tuple[Floats, Ints]:
    """The values, NaN where missing or faulty, and a Verdict on each."""
    found = _decimals(cells)
    values = found.mantissa / (10.0 ** np.arange(MOST_DIGITS + 1))[found.places]
    verdicts = found.point.astype(np.uint8)
    if found.comma.any():
        size = np.abs(values)
        verdicts[found.comma] = Verdict.DECIMAL_COMMA
        verdicts[found.comma & (found.places == 3) & (size >= 1) & (size < 1000)] = Verdict.COMMA_OR_THOUSANDS
    if len(rest := np.flatnonzero(~found.plain | (np.abs(found.mantissa) > EXACT_MANTISSA))):
        values[rest], verdicts[rest] = _other_reals(cells, rest)
    return values, verdicts


def _other_reals(cells: Cells, rows: Ints) -> tuple[Floats, Ints]:
    text = cells.text(rows)
    if not text.tobytes().translate(None, b"0123456789+-.eE\0"):
        try:
            with np.errstate(over="ignore"):
                values = text.astype(float)
            if np.all(np.abs(values) <= limits.LARGEST_VALUE):
                return values, np.strings.find(text, b".") >= 0
        except ValueError:
            pass
    spellings, which = np.unique(text, return_inverse=True)
    parsed = np.array([_real(spelling.decode()) for spelling in spellings.tolist()])
    return parsed[which, 0], parsed[which, 1]


def _real(cell: str) -> tuple[float, Verdict]:
    if cell in MISSING_MARKS:
        return math.nan, Verdict.GOOD
    value = fortran_number(cell.replace(",", ".").replace("\u2212", "-"))
    if value is None:
        return math.nan, Verdict.NOT_FINITE if NOT_FINITE.fullmatch(cell) else Verdict.NOT_A_NUMBER
    if abs(value) > limits.LARGEST_VALUE:
        return math.nan, Verdict.NOT_FINITE
    return value, Verdict.DECIMAL_COMMA if "," in cell else Verdict.DECIMAL_POINT if "." in cell else Verdict.GOOD


def parse_labels(cells: Cells) -> tuple[Labels, Ints]:
    """The labels, and a Verdict on each."""
    found = _decimals(cells)
    numbers, verdicts = found.mantissa, np.zeros(len(found.plain), np.uint8)
    if found.places.any():
        numbers, fraction = np.divmod(numbers, 10 ** found.places.astype(np.int64))
        verdicts[fraction != 0] = Verdict.FRACTION
        verdicts[found.comma & (found.places == 3)] = Verdict.FRACTION  # 1,000 is not 1
    padded = (found.lead == ord("0")) & (found.digits > 1) & ~found.point & ~found.comma
    spelled = ~found.plain | padded
    if not spelled.any():
        return Labels(numbers), verdicts
    text = cells.text()
    if b'""' in text.tobytes():
        text = np.strings.replace(text, b'""', b'"')
    numbers[~found.plain] = TEXT
    numbers[np.isin(text, [mark.encode() for mark in MISSING_MARKS])] = MISSING
    verdicts[np.isin(text, DOUBTFUL_LABELS)] = Verdict.DOUBTFUL
    starts_as_number = ~found.plain & (found.lead <= ord("9")) & (found.digits > 1)
    for row in np.flatnonzero(starts_as_number & _has_exponent_sign(text)):
        if WITH_EXPONENT.fullmatch(cell := text[row].decode().replace(",", ".")):
            numbers[row], verdicts[row] = _whole_number(cell)
    spelled = (numbers == TEXT) | (padded & found.plain)
    return Labels(numbers, np.where(spelled, text, b"") if spelled.any() else None), verdicts


def _has_exponent_sign(text: np.ndarray) -> Mask:
    characters = text.view(np.uint8).reshape(len(text), -1)
    lower = characters[:, :-1] | 32
    signs = (characters[:, 1:] == ord("+")) | (characters[:, 1:] == ord("-"))
    return np.asarray((((lower == ord("e")) | (lower == ord("d"))) & signs).any(axis=1))


def _whole_number(cell: str) -> tuple[int, Verdict]:
    """An ID with an exponent, as R writes 1e+05."""
    value = Decimal(cell.lower().replace("d", "e"))
    if value != value.to_integral_value():
        return TEXT, Verdict.FRACTION
    digits = value.adjusted() + 1 if value else 1
    if digits > MOST_DIGITS or (digits >= SPREADSHEET_DIGITS and len(value.as_tuple().digits) < digits):
        return TEXT, Verdict.ROUNDED
    return int(value), Verdict.GOOD
