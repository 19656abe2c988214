"""Warnings about data and models that can be analysed, but probably not as the user meant."""

import re
from collections.abc import Iterator

import numpy as np

from common.arrays import Floats
from common.files.model import Kind, Model
from common.files.records import Records

LIKE_A_CODE = re.compile(r"-?9+(\.9+)?|-1|0")
CODE_GAP = 3.0  # standard deviations between a repeated code and the nearest other value
OUTLIER_GAP = 10.0


def suspicions(model: Model, records: Records) -> Iterator[str]:
    animal = model.of_kind(Kind.ANIMAL)[0]
    for k, trait in enumerate(model.traits):
        effects = [effect for effect in model.effects if effect.trait == k]
        for value, count in _isolated_ends(records.values[k][records.valid(k)] + trait.mean):
            yield (
                f"{trait.name} is {value:g} on {count} records, far from the rest. "
                "If that is a code for missing, give it as the missing value or write NA."
            )
        if not any(effect.kind == Kind.FIXED for effect in effects):
            yield f"{trait.name} has no fixed effect, so no mean is fitted. For one, add a class with a single level."
        permanent = any(e.kind == Kind.UNCORRELATED and e.position == animal.position for e in effects)
        if trait.most_records_of_an_animal > 1 and not permanent:
            yield (
                f"an ID has up to {trait.most_records_of_an_animal} records of {trait.name}, and no uncorrelated "
                "effect uses the ID column. That suits a sire model; repeated records need a permanent environment."
            )
    for effect in {e.position: e for e in model.of_kind(Kind.COVARIATE)}.values():
        users = [e.trait for e in model.of_kind(Kind.COVARIATE) if e.position == effect.position]
        needed = np.logical_or.reduce([records.valid(trait) for trait in users])
        for value, count in _isolated_ends(records.covariates[effect.position][needed]):
            yield (
                f"covariate {effect.name} is {value:g} on {count} records, far from the rest. A covariate has no "
                "missing value: if that is a code for missing, write NA and use --drop-incomplete."
            )
    for effect in {e.position: e for e in model.of_kind(Kind.FIXED, Kind.UNCORRELATED)}.values():
        levels = records.level_labels(effect)
        codes = (0, -9, -99, -999, -9999) if effect.kind == Kind.UNCORRELATED else (-99, -999, -9999)
        lone_codes = [code for code in codes if code in levels.numbers and code - 1 not in levels.numbers]
        for level in [*lone_codes, *levels.take(levels.like_unknown).as_typed()]:
            yield f"{effect.name} has a level {level}, fitted like any other. If it means unknown, write NA."


def _isolated_ends(values: Floats) -> Iterator[tuple[float, int]]:
    """The lowest or highest value and its count, when it stands far apart or is a lone negative code."""
    for end in (values.min(), values.max()):
        rest = values[values != end]
        if len(rest) < 3:
            continue
        count, spread = len(values) - len(rest), rest.std()
        gap = min(abs(end - rest.min()), abs(end - rest.max()))
        spelled = f"{end:.8g}" if abs(end) > 1e-9 * spread else "0"
        is_code = LIKE_A_CODE.fullmatch(spelled) is not None
        far = 0 < spread * (CODE_GAP if is_code else OUTLIER_GAP) < gap
        if far or (is_code and end <= -9 and rest.min() >= 0):
            yield float(spelled), count
