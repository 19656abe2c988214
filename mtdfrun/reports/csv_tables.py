"""--csv: tidy tables that R, pandas and spreadsheets open directly."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from common.arrays import Floats
from common.files.folder import Batch
from common.files.model import GENETIC, Kind
from common.formatting import ROWS_PER_CHUNK
from common.labels import Labels
from mtdfrun.outcome import Outcome
from mtdfrun.reports import findings
from mtdfrun.reports.components import Component, components

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
LEVEL_COLUMNS = ["equation", "trait", "effect", "kind", "level", "records", "solution", "set_to_zero"]
Rows = Iterable[Sequence[Any]]


def write_tables(batch: Batch, folder: Path, outcome: Outcome) -> None:
    tables: dict[str, tuple[Sequence[str], Rows]] = {
        "estimates": (Component._fields, _estimates(outcome)),
        "fixed_solutions": (LEVEL_COLUMNS, _levels(outcome, Kind.COVARIATE, Kind.FIXED)),
        "breeding_values": (["ID", "effect", "F", "PBV", "SEP", "accuracy", "trait"], _breeding_values(outcome)),
        "random_solutions": (LEVEL_COLUMNS[:-1], (row[:-1] for row in _levels(outcome, Kind.UNCORRELATED))),
    }
    words = [one.name for one in outcome.inputs.model.traits] + [one.name for one in outcome.inputs.model.effects]
    spelled = [labels.spelling for labels in (outcome.inputs.animals, *outcome.inputs.records.labels.values())]
    plain = "".join(words).isascii() and all(part is None or part.tobytes().isascii() for part in spelled)
    for name, (header, rows) in tables.items():
        with batch.open(folder / f"{name}.csv") as stream:
            stream.write(b"" if plain else codecs.BOM_UTF8)  # without the mark, Excel garbles accents
            text = io.TextIOWrapper(stream, "utf-8", newline="")
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(header)
            writer.writerows(rows)
            text.detach()


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if cell.startswith(FORMULA_STARTS) else cell


def _labels(labels: Labels) -> list[str]:
    typed = labels.as_typed()
    return typed if labels.spelling is None else [as_text(c) if text else c for c, text in zip(typed, labels.is_text)]


def _numbers(values: Floats) -> list[str]:
    """Empty where undefined."""
    return ("%.10g," * len(values) % tuple(values.tolist())).replace("nan", "").split(",")[:-1]


def _estimates(outcome: Outcome) -> Iterator[Sequence[Any]]:
    for row in components(outcome):
        yield [*map(as_text, row[:6]), *_numbers(np.array(row[6:]))]
    whole = {"minus2logL": outcome.minus2logl}
    if estimation := outcome.estimation:
        whole |= {"parameters": findings.parameter_count(outcome), "AIC": findings.aic(outcome)}
        whole |= {"converged": int(estimation.course.converged), "at_maximum": int(estimation.verdict.at_maximum)}
    elif outcome.iterated:
        whole = {"converged": int(outcome.iterated.converged)}
    for quantity, value in whole.items():
        yield ["model", quantity, "", "", "", "", value, ""]
    for trait in outcome.inputs.model.traits:
        yield ["model", "mean", "", "", as_text(trait.name), "", trait.mean, ""]
    for effect in outcome.inputs.model.of_kind(Kind.COVARIATE):
        trait = outcome.inputs.model.traits[effect.trait]
        yield ["model", "covariate_mean", as_text(effect.name), "", as_text(trait.name), "", effect.mean, ""]


def _levels(outcome: Outcome, *kinds: Kind) -> Iterator[Sequence[Any]]:
    model, records = outcome.inputs.model, outcome.inputs.records
    for effect in model.of_kind(*kinds):
        yield from zip(
            range(effect.first + 1, effect.equations.stop + 1),
            repeat(as_text(model.traits[effect.trait].name)),
            repeat(as_text(effect.name)),
            repeat(effect.kind),
            _labels(records.level_labels(effect)),
            records.level_counts(effect).tolist(),
            _numbers(outcome.solution[effect.equations]),
            outcome.is_zeroed(effect.equations).astype(int).tolist(),
        )


def _breeding_values(outcome: Outcome) -> Iterator[Sequence[Any]]:
    model, found = outcome.inputs.model, outcome.predictions
    for k, (effect, label) in enumerate(zip(model.of_kind(*GENETIC), outcome.space.layout["G"].labels)):
        for start in range(0, model.animals, ROWS_PER_CHUNK):
            rows = slice(start, start + ROWS_PER_CHUNK)
            columns = (found.inbreeding, found.values[k], found.errors[k], found.accuracies[k])
            yield from zip(
                _labels(outcome.inputs.animals.take(rows)),
                repeat(label),
                *(_numbers(column[rows]) for column in columns),
                repeat(as_text(model.traits[effect.trait].name)),
            )
