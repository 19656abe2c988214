"""Warnings about data and models that can be analysed, but probably not as the user meant."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Mask
from common.design import Design
from common.errors import first_few
from common.machine.threads import in_threads
from common.table.look_alikes import case_twins, spelling_twins, value_twins
from common.terms.effects import Kind
from common.terms.roles import SIRE_SHARE

LIKE_A_CODE = re.compile(r"-?9+(\.9+)?|-1|0")
CODE_GAP = 3.0  # standard deviations between a repeated code and the nearest other value
OUTLIER_GAP = 10.0
SPIKE_GAP, MANY_VALUES = 2.5, 10  # standard deviations from the mean of the rest, where those are not mere scores


@dataclass(frozen=True)
class Remedies:
    """The remedies of warnings, in the words of the door that the user came through."""

    missing_trait: str
    missing_other: str
    fit_mean: str = ""


def suspicions(design: Design, remedies: Remedies) -> Iterator[str]:
    checks = [_of_trait(design, k, remedies) for k in range(len(design.traits))]
    checks += [_of_covariate(*needed, remedies) for needed in _covariates(design)]
    for warnings in in_threads(lambda check: [*check], checks, len(design.lines)):
        yield from warnings
    for effect in {e.classes: e for e in design.of_kind(Kind.FIXED, Kind.UNCORRELATED)}.values():
        levels = effect.level_labels
        codes = (0, -9, -99, -999, -9999) if effect.kind == Kind.UNCORRELATED else (-99, -999, -9999)
        lone_codes = [code for code in codes if code in levels.numbers and code - 1 not in levels.numbers]
        for level in [*lone_codes, *levels.take(levels.like_unknown).as_typed()]:
            yield (
                f"{effect.name} has a level {level}, fitted like any other. "
                f"If it means unknown, {remedies.missing_other}."
            )
    classes = [effect.classes for effect in design.effects if effect.classes and effect.levels is not None]
    for classification in dict.fromkeys([*classes, *design.classes.values(), *filter(None, [design.residual_classes])]):
        if twins := case_twins(classification.labels, shortest=3) + spelling_twins(
            classification.labels
        ):  # AA and Aa are genotypes
            yield (
                f"levels of {classification.name} that look alike are fitted apart: {first_few(twins)}. "
                "Spell each in one way."
            )
        if twins := value_twins(classification.labels):
            yield f"levels of {classification.name} are labels, so these are fitted apart: {first_few(twins)}."


def _of_trait(design: Design, k: int, remedies: Remedies) -> Iterator[str]:
    trait = design.traits[k]
    for value, count in _isolated_ends(design.values[k].compress(design.valid(k)) + trait.mean):
        yield (
            f"{trait.name} is {value:g} on {count} records, far from the rest. "
            f"If that is a code for missing, {remedies.missing_trait}."
        )
    if remedies.fit_mean and not design.of_kind(Kind.FIXED, trait=k):
        yield f"{trait.name} has no fixed effect, so no mean is fitted. {remedies.fit_mean}"
    yield from _repeated_records(design, k)


def _of_covariate(name: str, values: Floats, lines: Mask, remedies: Remedies) -> Iterator[str]:
    for value, count in _isolated_ends(values[lines]):
        yield (
            f"covariate {name} is {value:g} on {count} records, far from the rest. "
            f"If that is a code for missing, {remedies.missing_other}."
        )


def _repeated_records(design: Design, trait: int) -> Iterator[str]:
    others = {effect.classes.column for effect in design.of_kind(Kind.UNCORRELATED, trait=trait) if effect.classes}
    for animal in design.of_kind(Kind.ANIMAL, trait=trait)[:1]:
        assert animal.classes is not None
        is_sire_model = animal.classes.spread or (animal.role and animal.role.share_name == SIRE_SHARE)
        if (most := design.level_sums(animal).max()) > 1 and animal.classes.column not in others and not is_sire_model:
            yield (
                f"an ID has up to {most} records of {design.traits[trait].name}, and no uncorrelated "
                "effect uses the ID column. That suits a sire model; repeated records need a permanent environment."
            )


def _covariates(design: Design) -> list[tuple[str, Floats, Mask]]:
    """The name of each, its values as they were read, and the lines that need it."""
    needed: dict[int, tuple[str, Floats, Mask]] = {}
    for effect in design.effects:
        if effect.covariate is None:
            continue
        named = [(m.column, design.reals[m.column]) for m in effect.covariate.multipliers if m.polynomial is not None]
        for name, values in named if effect.covariate.multipliers else [(effect.name, effect.covariate.values)]:
            lines = needed.setdefault(id(values), (name, values, np.zeros(len(values), bool)))[2]
            lines |= design.valid(effect.trait)
    return list(needed.values())


def _isolated_ends(values: Floats) -> Iterator[tuple[float, int]]:
    """The lowest or highest value and its count, when it stands far apart or is a code that many records have."""
    for end in (values.min(), values.max()):
        rest = values[values != end]
        if len(rest) < 3:
            continue
        count, spread = len(values) - len(rest), rest.std()
        gap = min(abs(end - rest.min()), abs(end - rest.max()))
        spelled = f"{end:.8g}" if abs(end) > 1e-9 * spread else "0"
        is_code = LIKE_A_CODE.fullmatch(spelled) is not None
        far = 0 < spread * (CODE_GAP if is_code else OUTLIER_GAP) < gap
        if far or (is_code and ((end <= -9 and rest.min() >= 0) or _is_spike(end, count, rest))):
            yield float(spelled), count


def _is_spike(end: float, count: int, rest: Floats) -> bool:
    """Far out in the tail, and commoner than all other values within a standard deviation of it."""
    if count < 3 or abs(end - rest.mean()) <= SPIKE_GAP * (spread := rest.std()):
        return False
    return count > int(np.sum(np.abs(rest - end) < spread)) and len(np.unique(rest[:10_000])) > MANY_VALUES
