"""The faults of a pedigree, and what only deserves a warning. The groups are the first IDs."""

import numpy as np

from common.arrays import Ints, Mask
from common.errors import Faults, first_few
from common.labels import Labels
from common.table.look_alikes import case_twins, spelling_twins
from mtdfnrm.pedigree.lines import Lines, PedigreeSettings


def check_range(lines: Lines, settings: PedigreeSettings, faults: Faults) -> None:
    value, is_animal = lines.ids.numbers, lines.ids.is_number & (np.arange(len(lines.ids)) >= settings.groups)
    if (negative := is_animal & (value < 0) & (lines.offspring == 0)).any():
        faults.add("A negative animal ID", "give it a positive one.", lines.naming(negative), lines.describe)
    low, high = settings.id_range or (0, np.inf)
    is_animal &= value > 0
    if (outside := is_animal & ((value < low) | (value > high))).any():
        faults.add(
            f"An ID outside the stated range {low} to {high}",
            f"correct the ID, or the range: the file's is {value[is_animal].min()} to {value[is_animal].max()}. "
            "An unknown parent is 0 or NA.",
            lines.naming(outside),
            lines.describe,
        )


def check_impossible_parents(lines: Lines, groups: int, faults: Faults) -> Mask:
    animal, sire, dam = lines.codes
    group_with_parents = (animal < groups) & ((sire >= 0) | (dam >= 0))
    own_parent = ((animal == sire) | (animal == dam)) & ~group_with_parents
    faults.add(
        "An animal that is its own parent",
        "correct the parent, or write 0.",
        np.flatnonzero(own_parent),
        lines.describe,
    )
    faults.add(
        "A genetic group that has parents",
        f"give real animals other IDs, or number the groups -1 to -{groups}, or correct the number of groups.",
        np.flatnonzero(group_with_parents),
        lines.describe,
    )
    return own_parent | group_with_parents


def check_conflicts(lines: Lines, faults: Faults, or_drop: str) -> Mask:
    animal = lines.codes[0]
    some_line = np.zeros(len(lines.ids), np.int64)
    some_line[animal] = np.arange(len(animal))
    in_conflict = np.zeros(len(lines.ids), bool)
    in_conflict[animal[(lines.codes != lines.codes[:, some_line[animal]]).any(axis=0)]] = True
    rows = np.flatnonzero(in_conflict[animal])
    faults.add(
        f"Lines on which one ID has different sets of parents, for {in_conflict.sum()} IDs",
        f"keep the right line, or give different animals different IDs, {or_drop}.",
        rows[np.argsort(animal[rows], kind="stable")],
        lines.describe,
    )
    return in_conflict[animal]


def check_loops(lines: Lines, sire: Ints, dam: Ints, generation: Ints, faults: Faults) -> None:
    """An animal without a generation has such a parent, so following those parents must close a loop."""
    line_of = np.zeros(len(sire), np.int64)
    line_of[lines.codes[0]] = lines.numbers
    seen: set[int] = set()
    loops = []
    for animal in np.flatnonzero(generation < 0).tolist():
        path = []
        while animal not in seen:
            seen.add(animal)
            path.append(animal)
            animal = int(sire[animal] if sire[animal] >= 0 and generation[sire[animal]] < 0 else dam[animal])
        if animal in path:
            steps = [f"{lines.ids[member]} (line {line_of[member]})" for member in path[path.index(animal) :]]
            loops.append(" -> ".join([*steps, lines.ids[animal]]))
    faults.add(
        "An animal that is its own ancestor, each arrow pointing to a parent",
        "correct one of the parents in each loop, or write 0 for it.",
        range(len(loops)),
        loops.__getitem__,
    )


def unused_groups(lines: Lines, groups: int) -> list[str]:
    unused = lines.ids.take(np.flatnonzero(lines.offspring[:groups] == 0)).as_typed()
    return [f"no animal descends from genetic group {first_few(unused)}."] if unused else []


def look_alikes(ids: Labels) -> list[str]:
    kinds = {"case": case_twins(ids), "blanks or the spelling of a character": spelling_twins(ids)}
    return [
        f"IDs that differ only in {kind} are taken as different animals: {first_few(twins)}."
        for kind, twins in kinds.items()
        if twins
    ]
