"""Which IDs of a pedigree are its genetic groups, in the manual's convention or another program's."""

import re

import numpy as np

from common.errors import Faults, first_few
from common.labels import Labels
from mtdfnrm.pedigree.lines import Lines

LIKE_A_GROUP = re.compile(rb"(?im)^(?:upg|group|grp|phantom|gengroup|metafounder)(?:[-_ .].*|\d.*|[a-z]?)$")
PERHAPS_A_GROUP = re.compile(rb"(?im)^(?:g|gg|pg|mf)[-_ .]?\d+$")


def count_named_groups(lines: Lines) -> int:
    return int(np.count_nonzero(lines.ids.take(~lines.has_parents).matching(LIKE_A_GROUP)))


def find_groups(lines: Lines, count: int, faults: Faults) -> tuple[Labels, list[str]]:
    """The groups, and a note where they are not IDs 1 to `count`."""
    ids, numbered = lines.ids, Labels(np.arange(1, count + 1))
    if count == 0:
        return numbered, []
    founder = (lines.offspring > 0) & ~lines.has_parents
    negative = ids.is_number & (ids.numbers < 0)
    is_numbered = (ids.numbers >= 1) & (ids.numbers <= count)
    as_in_manual = (founder & is_numbered).any() and not (lines.has_parents & is_numbered).any()
    if negative.any() and ids.numbers[negative].min() >= -count and not (as_in_manual and negative.sum() < count):
        return _noted(Labels(-numbered.numbers), "the negative IDs")
    by_name = ~lines.has_parents & (negative | ids.matching(LIKE_A_GROUP))
    for named in (by_name, by_name | (~lines.has_parents & ids.matching(PERHAPS_A_GROUP))):
        if np.count_nonzero(named) == count:
            return _noted(ids.take(named), "by their names")
    if as_in_manual:
        return numbered, []
    on_top = np.isin(np.arange(len(ids)), lines.codes[0, :count]) & ~lines.has_parents
    if np.count_nonzero(on_top) == count and (lines.codes[1:, count:] >= 0).all() and lines.has_line.all():
        return _noted(ids.take(on_top), "the first lines")
    if np.count_nonzero(unlisted := founder & ~lines.has_line) == count:
        return _noted(ids.take(unlisted), "the parents without a line of their own")
    if not is_numbered.any():
        faults.add_places(
            f"No parent is one of the {count} genetic groups",
            f"number the groups 1 to {count} or -1 to -{count}, or correct their number.",
            [f"parents whose own parents are unknown: {first_few(ids.take(founder).as_typed()) or 'none'}"],
        )
    return numbered, []


def _noted(groups: Labels, how: str) -> tuple[Labels, list[str]]:
    return groups, [f"the genetic groups are {first_few(groups.as_typed())} ({how})"]
