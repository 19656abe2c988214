"""Users' text: encodings, line ends and Fortran's way of writing numbers."""

import codecs
import re

from common.errors import UserError

NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CONTROL_BYTES = bytes([*range(9), *range(14, 32)])
IN_CACHE = 1 << 15  # bytes that are searched for all of those in turn


def fortran_number(token: str) -> float | None:
    """The value of `4.`, `-.5` or `1.D-007`; None for anything that is not a number."""
    return float(token.lower().replace("d", "e")) if NUMBER.fullmatch(token) else None


def to_utf8(raw: bytes, name: str, code_page: str = "cp1252") -> tuple[bytes, str]:
    """The text as UTF-8 with LF line ends, and the encoding it came in. `code_page` is for what is not Unicode."""
    encoding = unicode_encoding(raw) or code_page
    if encoding != "ascii":
        try:
            raw = raw.decode(encoding).replace("\ufeff", "").replace("\u00a0", " ").encode()
        except UnicodeError as problem:
            raise UserError(
                f"{name} is not {encoding} text ({problem}). Save it as UTF-8, or name its code page with --encoding."
            ) from None
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x1a" in raw:
        raw = raw.rstrip(b"\x1a\n ") + b"\n"
    for start in range(0, len(raw), IN_CACHE):
        if positions := [at for byte in CONTROL_BYTES if (at := raw.find(byte, start, start + IN_CACHE)) >= 0]:
            line = raw.count(b"\n", 0, min(positions)) + 1
            raise UserError(
                f"{name}, line {line}: control character {raw[min(positions)]}, so the file is damaged or is not text. "
                "Export it again as plain text, CSV or xlsx."
            )
    return raw, encoding


def whole_lines(head: bytes) -> bytes:
    """The start of a file, cut after a line end so that no character is left in half."""
    encoding = unicode_encoding(head[: max(head.rfind(b"\n"), head.rfind(b"\r"), 0)]) or ""
    unit = 4 if encoding.startswith("utf-32") else 2 if encoding.startswith("utf-16") else 1
    end = max(head.rfind(b"\n"), head.rfind(b"\r")) + 1
    return head[: end + -end % unit] or head


def unicode_encoding(raw: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if raw.isascii():
        return "ascii"
    try:
        raw.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"
