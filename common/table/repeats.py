"""Fortran's repeat counts: `2*0` is two zeros, and `2*` two missing values."""

import re
from collections import Counter

from common import limits
from common.errors import UserError

REPEAT = re.compile(rb"(?<![^\s,])([1-9]\d{0,3})\*((?:[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)?)(?![^\s,])")
HEAD_BYTES = 50_000


def expand_repeats(text: bytes, name: str) -> tuple[bytes, list[str]]:
    """The text, and a note. The lengths of the lines tell a repeat count from an ID such as the cross 12*34."""
    if b"*" not in text or (repeat := REPEAT.search(text)) is None:
        return text, []
    start = text.rfind(b"\n", 0, repeat.start()) + 1
    around = text[max(start - HEAD_BYTES, 0) : start + HEAD_BYTES + len(repeat[0])].split(b"\n")
    lines = [line for line in (around[1:-1] if len(text) > HEAD_BYTES else around) if line.strip()]
    starred = [line for line in lines if REPEAT.search(line)]
    if not starred or any(mark in starred[0] for mark in b';|"'):
        return text, []
    as_ids, as_counts = (Counter(map(length, lines)).most_common(1)[0] for length in (_fields, _expanded_fields))
    fit_as_ids = sum(_fields(line) == as_ids[0] for line in starred)
    fit_as_counts = sum(_expanded_fields(line) == as_counts[0] for line in starred)
    if as_ids[1] > as_counts[1] or (as_ids[1] == as_counts[1] and fit_as_ids > fit_as_counts):
        return text, []
    line = text.count(b"\n", 0, start) + 1
    if 2 * fit_as_counts <= len(starred) or as_counts[0] > 2 * limits.FIELDS_PER_LINE:
        raise UserError(
            f"{name}, line {line}: {repeat[0].decode()} may be an ID, or Fortran's count of a repeated value. "
            "Write the values out, or put the ID in double quotes."
        )
    expanded = REPEAT.sub(_written_out, text)
    return expanded, [f"repeat counts read as Fortran does, such as {repeat[0].decode()} on line {line}"]


def _written_out(repeat: re.Match[bytes]) -> bytes:
    before = repeat.string[max(repeat.start() - 20, 0) : repeat.start()].rstrip(b" ")[-1:]
    after = repeat.string[repeat.end() : repeat.end() + 20].lstrip(b" ")[:1]
    separator = next((mark for mark in (b",", b"\t") if mark in (before, after)), b" ")
    return separator.join([repeat[2] or b"."] * int(repeat[1]))


def _fields(line: bytes) -> int:
    return len(re.split(rb"\s*,\s*|\s+", line.strip()))


def _expanded_fields(line: bytes) -> int:
    return _fields(line) + sum(int(count) - 1 for count, _ in REPEAT.findall(line))
