"""Decides which records can be used, and names what is wrong with the others."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Ints, Mask
from common.errors import Fault, Faults
from common.files import names
from common.files.model import GENETIC, Kind
from common.labels import Labels
from common.table.reader import Table
from mtdfprep.questions import Answers, EffectAnswers

DROP = "or run mtdfprep --drop-incomplete to leave these records out"
SMALLEST_SPREAD = 1e-50


@dataclass(frozen=True)
class Screened:
    valid: Mask  # traits x lines
    animal_rows: dict[int, Ints]  # by position: the row of A-inverse on each line, or -1
    dropped: list[Fault]
    dropped_records: int
    warnings: list[str]


def screen(table: Table, answers: Answers, animals: Labels, groups: int, drop_incomplete: bool) -> Screened:
    """A record that lacks something is a fault, or with `drop_incomplete` is left out for the traits that need it."""
    present = np.array([_present(table, answers, k) for k in range(len(answers.traits))])
    effects = answers.effects_in_order()
    genetic = {effect.position for _, effect in effects if effect.kind in GENETIC}
    animal_rows = {position: animals.find(table.labels[position - 1]) for position in sorted(genetic)}
    traits_of: dict[tuple[Kind, int], tuple[EffectAnswers, list[int]]] = {}
    for k, effect in effects:
        traits_of.setdefault((effect.kind, effect.position), (effect, []))[1].append(k)

    incomplete = Faults(table.faults.file) if drop_incomplete else table.faults
    valid, warnings = present.copy(), []
    for effect, traits in traits_of.values():
        needed = np.logical_or.reduce(present[traits])
        valid[traits] &= ~_lacking(effect, table, answers, animal_rows, groups, needed, incomplete)
        if effect.kind == Kind.SECOND_ANIMAL:
            rows = animal_rows[effect.position]
            if in_group := np.count_nonzero(needed & (rows >= 0) & (rows < groups)):
                warnings.append(
                    f"{in_group} records have a genetic group as {effect.name}. They get the group's mean, without "
                    "the variance of an unknown dam; give each such dam an ID of her own to include it."
                )
    if not table.faults.found:
        for k, trait in enumerate(answers.traits):
            _check_trait(table, trait.name, answers.real_column(trait.position), valid[k])
        for k, effect in effects:
            if effect.kind == Kind.COVARIATE and valid[k].any():
                _check_powers(table, effect, table.reals[answers.real_column(effect.position)][valid[k]])
    table.faults.raise_any()
    dropped = incomplete.found if drop_incomplete else []
    return Screened(valid, animal_rows, dropped, int(present.sum() - valid.sum()), warnings)


def _present(table: Table, answers: Answers, trait: int) -> Mask:
    values = table.reals[answers.real_column(answers.traits[trait].position)]
    return table.sound & ~np.isnan(values) & (values != answers.traits[trait].missing)


def _lacking(
    effect: EffectAnswers,
    table: Table,
    answers: Answers,
    animal_rows: dict[int, Ints],
    groups: int,
    needed: Mask,
    faults: Faults,
) -> Mask:
    """Report the needed lines that cannot give this effect, and return them."""
    column = answers.real_column(effect.position) if effect.kind == Kind.COVARIATE else effect.position - 1
    where = table.column_name(column)
    fill_in = f"fill it in, {DROP}."
    if effect.kind == Kind.COVARIATE:
        kinds = [(f"A record without its covariate {effect.name}", fill_in, np.isnan(table.reals[column]))]
    elif effect.kind not in GENETIC:
        kinds = [(f"A record without a level of {effect.name}", fill_in, table.labels[column].missing)]
    else:
        unknown, rows = table.labels[column].unknown, animal_rows[effect.position]
        absent = (f"add it to the pedigree and run mtdfnrm again, or correct the ID, {DROP}.", (rows < 0) & ~unknown)
        kinds = [(f"An animal that is not in the pedigree ({names.ANIMALS})", *absent)]
        if effect.kind == Kind.ANIMAL:
            kinds.append(("A record without an animal ID", fill_in, unknown))
            renumber = f"IDs 1 to {groups} are the groups: give the animal another ID, {DROP}."
            kinds.append(("A record of a genetic group", renumber, (rows >= 0) & (rows < groups)))
        else:
            remedy = f"give each unknown dam a new ID of her own in the pedigree and the data, {DROP}."
            kinds.append((f"An unknown dam (second animal) under the effect {effect.name}", remedy, unknown))

    def describe(row: int) -> str:
        shown = f": {table.labels[column][row]}" if effect.kind in GENETIC else ""
        return f"line {table.lines[row]}, {where}{shown}"

    for cause, remedy, lines in kinds:
        faults.add(cause, remedy, np.flatnonzero(lines & needed), describe)
    return np.logical_or.reduce([lines for _, _, lines in kinds])


def _check_trait(table: Table, name: str, column: int, valid: Mask) -> None:
    values = table.reals[column][valid]
    if len(values) == 0:
        cause, remedy = "A trait with no records", "check its position and its missing value."
    elif np.ptp(values) <= max(SMALLEST_SPREAD, 1e-14 * abs(values[0])):
        cause, remedy = (
            "A trait with no variance",
            f"every record is {values[0]:g}; check its position and missing value.",
        )
    else:
        return
    table.faults.add(cause, remedy, [0], lambda _: f"{name}, {table.column_name(column)}")


def _check_powers(table: Table, effect: EffectAnswers, values: Floats) -> None:
    if np.ptp(values) > 0 and abs(np.log10(np.ptp(values))) * effect.order > 80:
        table.faults.add(
            "A covariate whose powers are too large or too small to compute with",
            "express it in other units.",
            [0],
            lambda _: f"{effect.name} to the power {effect.order}",
        )
