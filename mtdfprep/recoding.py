"""Numbers the equations and recodes the valid records."""

import numpy as np

from common.arrays import Ints
from common.errors import UserError
from common.files.model import GENETIC, Effect, Kind, Model, Trait
from common.files.records import AnimalSummary, Records
from common.files.stored import fingerprint
from common.limits import EQUATIONS
from common.table.reader import Table
from mtdfprep.questions import Answers
from mtdfprep.screening import Screened


def recode(
    table: Table, answers: Answers, screened: Screened, animals: int, ties: tuple[str, str]
) -> tuple[Model, Records, AnimalSummary]:
    """`ties` are the fingerprints of MTDF11 and MTDF44. The table gives up its columns, to save memory."""
    animal_position = next(e.position for e in answers.traits[0].effects if e.kind == Kind.ANIMAL)
    used = np.flatnonzero(screened.valid.any(axis=0))
    used = used[np.argsort(screened.animal_rows[animal_position][used], kind="stable")]
    valid = screened.valid[:, used]
    records = Records(table.lines[used], np.full(valid.shape, np.nan), {}, {}, {}, {}, {})
    records.animals.update({position: rows[used] for position, rows in screened.animal_rows.items()})
    summary = _summarise(records.animals[animal_position], valid)

    traits = []
    for k, trait in enumerate(answers.traits):
        values = table.reals[answers.real_column(trait.position)][used[valid[k]]]
        records.values[k, valid[k]] = values - values.mean()
        moments = float(values.mean()), float(values.var(ddof=1))
        traits.append(Trait(trait.name, trait.position, len(values), *moments, int(summary.records[k].max())))

    effects: list[Effect] = []
    for k, asked in answers.effects_in_order():
        first, position, mean = effects[-1].equations.stop if effects else 0, asked.position, 0.0
        if asked.kind == Kind.COVARIATE:
            if position not in records.covariates:
                records.covariates[position] = table.reals.pop(answers.real_column(position))[used]
            values = records.covariates[position][valid[k]]
            size, mean = asked.order, float(values.mean() if np.ptp(values) else values[0])
        elif asked.kind in GENETIC:
            size = animals
        else:
            if position not in records.classes:
                records.labels[position], records.classes[position] = table.labels.pop(position - 1).take(used).recode()
            records.levels[first] = np.flatnonzero(np.bincount(records.classes[position][valid[k]]))
            size = len(records.levels[first])
        effects.append(Effect(asked.kind, k, asked.name, position, first, size, mean))
    if effects[-1].equations.stop > EQUATIONS:
        raise UserError(f"the model has more than the limit of {EQUATIONS} equations. Analyse fewer traits at a time.")
    model = Model(
        answers.description, tuple(traits), tuple(effects), animals, *ties, _fingerprint(effects, records, ties)
    )
    return model, records, summary


def _summarise(animal: Ints, valid: Ints) -> AnimalSummary:
    starts = np.flatnonzero(np.diff(animal, prepend=-1))
    counts = np.array([np.add.reduceat(row, starts, dtype=np.int32) for row in valid])
    return AnimalSummary(animal[starts], np.diff(starts, append=len(animal)), counts)


def _fingerprint(effects: list[Effect], records: Records, ties: tuple[str, str]) -> str:
    layout = ";".join(f"{e.kind},{e.trait},{e.position},{e.size}" for e in effects)
    columns = [*records.covariates.values(), *records.animals.values(), *records.classes.values()]
    return fingerprint(*ties, layout, records.values, *columns)
