"""Finds "parents" that are really codes for unknown. Taken as animals, they would make strangers half sibs."""

import re
import shlex

import numpy as np

from common.arrays import Ints, Mask
from common.errors import Faults, first_few
from mtdfnrm.pedigree.groups import LIKE_A_GROUP
from mtdfnrm.pedigree.lines import Lines, PedigreeSettings

RUN = re.compile(rb"(?m)^(.)\1{3,}$")
SHORT_CODE = re.compile(rb"(?im)^(?:[uxnz]|uu|xx|nn|zz|nd|nk|base|founder)$")
DIGIT_RUNS = [99, 999, *(int(digit * length) for digit in "123456789" for length in range(4, 19))]
LONG_RUN = 10**7
FEWEST_OFFSPRING, FEWEST_PARENTS, MOST_CODES = 10, 5, 30
TIMES_THE_REST, TIMES_THE_LISTED = 5, 2


def check_unknown_codes(lines: Lines, settings: PedigreeSettings, faults: Faults) -> list[str]:
    """Sure codes are faults. Doubtful ones are returned as warnings."""
    ids, is_parent = lines.ids, lines.offspring > 0
    is_parent[: settings.groups] = False
    founder = is_parent & ~lines.has_parents
    both_sexes = lines.uses[1:].all(axis=0) & (not settings.maternal_grandsire)
    sure, doubtful, grouplike = np.zeros((3, len(ids)), bool)
    parents, founders = ids.take(is_parent), ids.take(founder)
    sure[is_parent] = parents.like_unknown
    runs = np.isin(ids.numbers, DIGIT_RUNS) & founder
    runs[runs] = [_stands_alone(lines, row) for row in np.flatnonzero(runs).tolist()]
    doubtful[founder] = founders.matching(SHORT_CODE)
    if doubtful.any() and not np.any(np.strings.str_len(ids.spelled[~doubtful & ids.is_text]) <= 2):
        runs |= doubtful
    letter_runs = np.zeros(len(ids), bool)
    letter_runs[founder] = founders.matching(RUN)
    if letter_runs.any() and np.count_nonzero(ids.matching(RUN)) < 3:  # more are a way of naming
        sure |= letter_runs & ~lines.has_line
        runs |= letter_runs
    sure |= runs & ((ids.numbers >= LONG_RUN) | both_sexes) & (lines.offspring > 1)
    doubtful = runs & ~sure & ~lines.has_line & (lines.offspring > 1)
    if sure.any():
        faults.add(
            "An ID that looks like a word for 'unknown'",
            f"write 0 or NA for an unknown parent, or {_flag(lines, sure, settings)}; otherwise all these lines "
            "would share one. If it is an animal, give it another ID.",
            lines.naming(sure),
            lines.describe,
        )
    grouplike[founder] = founders.matching(LIKE_A_GROUP)
    if (grouplike := (grouplike & (lines.offspring > 1)) | (is_parent & ids.is_number & (ids.numbers < 0))).any():
        faults.add(
            "A parent that looks like a genetic group, or a code for unknown",
            f"for groups, {settings.how_to_give_groups}: {settings.groups + np.count_nonzero(grouplike)}. "
            f"For unknown parents, write 0 or {_flag(lines, grouplike, settings)}.",
            lines.naming(grouplike),
            lines.describe,
        )
    for role in (1, 2):
        doubtful[_too_prolific(lines.uses[role] * is_parent, lines.has_line)] = True
    if not doubtful.any():
        return []
    examples = first_few(f"{ids[row]} ({lines.offspring[row]} offspring)" for row in np.flatnonzero(doubtful))
    return [
        f"a parent without a line of its own may be a code for unknown or for a group: {examples}. Its offspring are "
        f"taken as half sibs. If it means unknown, {_flag(lines, doubtful, settings)}. "
        "If it is an animal, give it a line."
    ]


def _flag(lines: Lines, codes: Mask, settings: PedigreeSettings) -> str:
    words = [*settings.unknown, *lines.ids.take(codes).as_typed()[:MOST_CODES]]
    return f"run {settings.command} --unknown={shlex.quote(','.join(words))}"


def _stands_alone(lines: Lines, row: int) -> bool:
    """9999 is an ID among IDs of that size, and a code where there are none."""
    numbers = lines.ids.numbers[lines.ids.is_number & ~np.isin(lines.ids.numbers, DIGIT_RUNS)]
    value = int(lines.ids.numbers[row])
    if len(numbers) == 0:
        return bool(lines.ids.is_text.any())
    reach = 1000 if value >= LONG_RUN else value // 10
    return not np.any(np.abs(numbers - value) <= reach)


def _too_prolific(offspring: Ints, has_line: Mask) -> Ints:
    """The unlisted parents, if any, that head one sex with a wide gap to the rest."""
    parents = np.flatnonzero(offspring)
    ranked = parents[np.argsort(-offspring[parents], kind="stable")[: MOST_CODES + 1]]
    for count in range(min(len(ranked) - 1, len(parents) - FEWEST_PARENTS), 0, -1):
        top, last, following = ranked[:count], offspring[ranked[count - 1]], offspring[ranked[count]]
        others_are_listed = np.count_nonzero(~has_line[parents]) == count
        gap = TIMES_THE_LISTED if others_are_listed else TIMES_THE_REST
        few = count == 1 or FEWEST_PARENTS * count <= len(parents)
        if few and not has_line[top].any() and last >= max(FEWEST_OFFSPRING, gap * following):
            return top
    return parents[:0]
