"""Recodes a pedigree table and finds its faults."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Ints, Mask
from common.errors import Fault, Faults, first_few
from common.labels import MISSING, Labels
from common.table.reader import Table
from mtdfnrm.kernels import generations
from mtdfnrm.questions import Answers

DROP = "or run mtdfnrm --drop-incomplete to leave these lines out"


@dataclass(frozen=True)
class Pedigree:
    animals: Labels  # in ascending order, the groups first
    sire: Ints  # -1 where unknown
    dam: Ints
    generation: Ints
    lines_read: int
    repeated_lines: int
    dropped: list[Fault]
    warnings: list[str]


@dataclass(frozen=True)
class _Lines:
    """The sound lines of the file as rows of `ids`, with -1 for unknown."""

    ids: Labels
    numbers: Ints
    codes: Ints  # animal, sire and dam x lines

    def keep(self, rows: Mask) -> "_Lines":
        return _Lines(self.ids, self.numbers[rows], self.codes[:, rows])

    def naming(self, ids: Mask) -> Ints:
        return np.flatnonzero(np.append(ids, False)[self.codes].any(axis=0))

    def describe(self, row: int) -> str:
        animal, sire, dam = (self.ids[code] if code >= 0 else "unknown" for code in self.codes[:, row])
        return f"line {self.numbers[row]}: ID {animal}, parents {sire} and {dam}"


def recode(table: Table, answers: Answers, drop_incomplete: bool = False) -> Pedigree:
    lines, warnings = _coded_lines(table, answers)
    faults = table.faults
    droppable = Faults(faults.file) if drop_incomplete else faults
    _check_range(lines, answers, faults)
    faults.add(
        "An ID that looks like a word for 'unknown'",
        "write 0 or NA for an unknown parent; otherwise all these lines would share one.",
        lines.naming(lines.ids.like_unknown),
        lines.describe,
    )
    nameless = lines.codes[0] < 0
    droppable.add("A line without an animal ID", f"give each an ID, {DROP}.", np.flatnonzero(nameless), lines.describe)
    lines = lines.keep(~nameless)
    lines = lines.keep(~_check_impossible_parents(lines, answers.groups, faults))
    conflicting = _check_conflicts(lines, droppable)
    lines = (
        _without_unused_ids(lines.keep(~conflicting), answers.groups) if drop_incomplete else lines.keep(~conflicting)
    )

    animal = lines.codes[0]
    sire, dam = np.full((2, len(lines.ids)), -1, np.int32)
    sire[animal], dam[animal] = lines.codes[1:]
    generation = generations(sire, dam)
    _check_loops(lines, sire, dam, generation, faults)
    if len(lines.ids) == answers.groups and not faults.found:
        faults.add("No animals", "check the positions answered.", [0], lambda _: "no usable line has an animal")
    faults.raise_any()
    if not answers.maternal_grandsire:
        warnings += _both_sexes(lines, answers.groups)
    warnings += _unused_groups(sire, dam, answers.groups)
    repeated = len(animal) - np.count_nonzero(np.bincount(animal))
    dropped = droppable.found if drop_incomplete else []
    return Pedigree(lines.ids, sire, dam, generation, len(table.lines), int(repeated), dropped, warnings)


def _coded_lines(table: Table, answers: Answers) -> tuple[_Lines, list[str]]:
    columns = [table.labels[position - 1].take(table.sound) for position in answers.positions]
    typed = Labels.join([Labels(np.arange(1, answers.groups + 1)), *columns])
    typed.numbers[typed.unknown] = MISSING
    ids, codes = typed.recode()
    warnings = []
    if typed.spelling is not None:
        rows = np.flatnonzero(typed.is_number)
        rows = rows[(rows >= answers.groups) & (typed.spelling[rows] != ids.spelled[codes[rows]])]
        if len(rows):
            pairs = first_few(dict.fromkeys(f"{typed[row]} and {ids[codes[row]]}" for row in rows[:1000]))
            warnings.append(f"IDs that differ only in leading zeros are taken as one animal: {pairs}.")
        warnings += _case_twins(ids)
    return _Lines(ids, table.lines[table.sound], codes[answers.groups :].reshape(3, -1)), warnings


def _case_twins(ids: Labels) -> list[str]:
    words = ids.spelled[ids.is_text]
    if words.tobytes().isupper() or words.tobytes().islower():
        return []
    _, which, counts = np.unique(
        np.frombuffer(words.tobytes().lower(), words.dtype), return_inverse=True, return_counts=True
    )
    twins = [word.decode() for word in words[counts[which] > 1]]
    return [f"IDs that differ only in case are taken as different animals: {first_few(twins)}."] if twins else []


def _without_unused_ids(lines: _Lines, groups: int) -> _Lines:
    used = np.zeros(len(lines.ids) + 1, bool)
    used[lines.codes] = used[:groups] = True
    new_code = np.append(np.cumsum(used[:-1]) - 1, -1).astype(np.int32)
    return _Lines(lines.ids.take(used[:-1]), lines.numbers, new_code[lines.codes])


def _check_range(lines: _Lines, answers: Answers, faults: Faults) -> None:
    value = lines.ids.numbers
    is_group = (value >= 1) & (value <= answers.groups)
    outside = lines.ids.is_number & ~is_group & ((value < answers.minimum_id) | (value > answers.maximum_id))
    if outside.any():
        found = value[lines.ids.is_number]
        faults.add(
            f"An ID outside the stated range {answers.minimum_id} to {answers.maximum_id}",
            f"correct the ID, or the range: the file's is {found[0]} to {found[-1]}. An unknown parent is 0 or NA.",
            lines.naming(outside),
            lines.describe,
        )


def _check_impossible_parents(lines: _Lines, groups: int, faults: Faults) -> Mask:
    animal, sire, dam = lines.codes
    value = lines.ids.numbers[animal]
    group_with_parents = (value >= 1) & (value <= groups) & ((sire >= 0) | (dam >= 0))
    own_parent = ((animal == sire) | (animal == dam)) & ~group_with_parents
    faults.add(
        "An animal that is its own parent",
        "correct the parent, or write 0.",
        np.flatnonzero(own_parent),
        lines.describe,
    )
    faults.add(
        "A genetic group that has parents",
        f"IDs 1 to {groups} are the groups: give real animals higher IDs, or correct the number of groups.",
        np.flatnonzero(group_with_parents),
        lines.describe,
    )
    return own_parent | group_with_parents


def _check_conflicts(lines: _Lines, faults: Faults) -> Mask:
    animal = lines.codes[0]
    some_line = np.zeros(len(lines.ids), np.int64)
    some_line[animal] = np.arange(len(animal))
    in_conflict = np.zeros(len(lines.ids), bool)
    in_conflict[animal[(lines.codes != lines.codes[:, some_line[animal]]).any(axis=0)]] = True
    rows = np.flatnonzero(in_conflict[animal])
    faults.add(
        f"Lines on which one ID has different sets of parents, for {in_conflict.sum()} IDs",
        f"keep the right line, or give different animals different IDs, {DROP}.",
        rows[np.argsort(animal[rows], kind="stable")],
        lines.describe,
    )
    return in_conflict[animal]


def _check_loops(lines: _Lines, sire: Ints, dam: Ints, generation: Ints, faults: Faults) -> None:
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


def _both_sexes(lines: _Lines, groups: int) -> list[str]:
    first_line = np.zeros((2, len(lines.ids) + 1), np.int64)
    for role in (0, 1):
        first_line[role, lines.codes[role + 1, ::-1]] = lines.numbers[::-1]
    both = np.flatnonzero(first_line[:, groups:-1].all(axis=0)) + groups
    if len(both) == 0:
        return []
    places = (f"{lines.ids[k]} (sire on line {first_line[0, k]}, dam on line {first_line[1, k]})" for k in both)
    return [f"used as both sire and dam, which is right for plants but not for animals: {first_few(places)}."]


def _unused_groups(sire: Ints, dam: Ints, groups: int) -> list[str]:
    unused = np.setdiff1d(np.arange(groups), np.concatenate([sire[sire < groups], dam[dam < groups]])) + 1
    return [f"no animal descends from genetic group {first_few(unused)}."] if len(unused) else []
