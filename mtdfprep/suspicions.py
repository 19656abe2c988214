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
            yield f"{trait.name} has no fixed effect, so no mean is fitted. A column of ones as a fixed effect fits one."
        permanent = any(e.kind == Kind.UNCORRELATED and e.position == animal.position for e in effects)
        if trait.most_records_of_an_animal > 1 and not permanent:
            yield (
                f"an ID has up to {trait.most_records_of_an_animal} records of {trait.name}, and no uncorrelated effect "
                "uses the ID column. That is right for a sire model; repeated records need a permanent environment."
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
        numbers = records.level_labels(effect).numbers
        for code in (0, -9, -99, -999, -9999) if effect.kind == Kind.UNCORRELATED else (-99, -999, -9999):
            if code in numbers and (code - 1) not in numbers:
                yield f"{effect.name} has a level {code}, fitted like any other. If it means unknown, write NA."


def _isolated_ends(values: Floats) -> Iterator[tuple[float, int]]:
    """The lowest or highest value and its count, when it stands far apart from all the others."""
    for end in (values.min(), values.max()):
        rest = values[values != end]
        if len(rest) < 3:
            continue
        count, spread = len(values) - len(rest), rest.std()
        gap = min(abs(end - rest.min()), abs(end - rest.max()))
        spelled = f"{end:.8g}" if abs(end) > 1e-9 * spread else "0"
        is_code = LIKE_A_CODE.fullmatch(spelled) is not None
        if spread > 0 and gap > spread * (CODE_GAP if is_code else OUTLIER_GAP):
            yield float(spelled), count
        elif end <= -9 and is_code and rest.min() >= 0:
            yield float(spelled), count
