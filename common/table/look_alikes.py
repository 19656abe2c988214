"""Labels that differ, but that a reader would take for one."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np

from common.labels import Labels
from common.table.cells import labels_of

FRACTION = re.compile(rb"(?m)^[-+]?\d*\.\d+$")


def case_twins(labels: Labels, shortest: int = 1) -> list[str]:
    words = labels.spelled[labels.is_text]
    if words.tobytes().isupper() or words.tobytes().islower():
        return []
    lowered = np.frombuffer(words.tobytes().lower(), words.dtype)
    _, which, counts = np.unique(lowered, return_inverse=True, return_counts=True)
    return [word.decode() for word in words[counts[which] > 1] if len(word) >= shortest]


def value_twins(labels: Labels) -> list[str]:
    """Such as 1.1 and 1.10."""
    by_value: dict[float, list[str]] = {}
    for word in labels.take(labels.matching(FRACTION)).as_typed():
        by_value.setdefault(float(word), []).append(word)
    return [" and ".join(words) for words in by_value.values() if len(words) > 1]


def spelled_among(name: str, known: Collection[str]) -> str:
    """0.5 for a level that its file spells 0.50, also within a longer name, if only one is meant. Else the name."""

    def plain(text: str) -> str:
        return re.sub(r"\d*\.\d+", lambda fraction: repr(float(fraction[0])), text)

    matches = (
        [candidate for candidate in known if plain(candidate) == plain(name)]
        if "." in name and name not in known
        else []
    )
    return matches[0] if len(matches) == 1 else name


def spelling_twins(labels: Labels) -> list[str]:
    """Pairs that differ in blanks, apostrophes, a final full stop, or the way that Unicode writes a letter."""
    if labels.spelling is None or not (odd := _has_odd_character(labels)).any():
        return []
    typed = labels.take(odd).as_typed()
    plain = [re.sub(r"[\s']|\.$", "", unicodedata.normalize("NFKC", word))[:50] or word for word in typed]
    _, codes = Labels.join([labels.take(~odd), labels_of(plain)]).recode()
    everyone, pairs = Labels.join([labels.take(~odd), labels.take(odd)]), []
    seen: dict[int, int] = {}
    for row in np.flatnonzero(np.bincount(codes + 1)[codes + 1] > 1).tolist():
        if (first := seen.setdefault(codes[row], row)) != row:
            pairs.append(f"'{everyone[first]}' and '{everyone[row]}'")
    return pairs


def _has_odd_character(labels: Labels) -> np.ndarray:
    spelling = np.ascontiguousarray(labels.spelled)
    characters = spelling.view(np.uint8).reshape(len(spelling), spelling.itemsize)
    odd = (characters > 127) | np.isin(characters, list(b" \t'"))
    return np.asarray(odd.any(axis=1) | np.strings.endswith(spelling, b".")) & labels.is_text
