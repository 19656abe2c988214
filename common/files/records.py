"""MTDF51, the recoded records, and MTDF52, their summary for each animal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from common.arrays import Floats, Ints, Mask
from common.files import names
from common.files.folder import Batch
from common.files.model import GENETIC, Effect, Kind, Model
from common.files.stored import StoredFile
from common.labels import Labels

FILE = StoredFile(names.RECORDS, "Run mtdfprep.")
SUMMARY_FILE = StoredFile(names.ANIMAL_SUMMARY, "Run mtdfprep.")


@dataclass(frozen=True)
class Records:
    """One row for each data line in use, sorted by animal. A column that several traits use is held once."""

    lines: Ints
    values: Floats  # traits x rows, less the trait's mean; NaN where missing
    covariates: dict[int, Floats]  # by position among the reals, as read
    animals: dict[int, Ints]  # by position among the integers: rows of A-inverse
    classes: dict[int, Ints]  # by position among the integers: places in `labels`
    labels: dict[int, Labels]
    levels: dict[int, Ints]  # by first equation of a class effect: the places in `labels` that have an equation

    def valid(self, trait: int) -> Mask:
        return ~np.isnan(self.values[trait])

    def level_of(self, effect: Effect, rows: Ints | Mask) -> Ints:
        """For rows on which the effect's trait is valid, the level among the effect's equations."""
        if effect.kind in GENETIC:
            return self.animals[effect.position][rows]
        level_of_code = np.zeros(len(self.labels[effect.position]), np.int32)
        level_of_code[self.levels[effect.first]] = np.arange(effect.size)
        return level_of_code[self.classes[effect.position][rows]]

    def level_labels(self, effect: Effect) -> Labels:
        """For a covariate, its powers."""
        if effect.kind == Kind.COVARIATE:
            return Labels(np.arange(1, effect.size + 1))
        return self.labels[effect.position].take(self.levels[effect.first])

    def level_counts(self, effect: Effect) -> Ints:
        if effect.kind == Kind.COVARIATE:
            return np.full(effect.size, np.count_nonzero(self.valid(effect.trait)))
        return self.level_totals(effect)[0]

    def level_totals(self, effect: Effect) -> tuple[Ints, Floats]:
        """The number of records in each level, and their mean deviation."""
        valid = self.valid(effect.trait)
        level = self.level_of(effect, valid)
        counts = np.bincount(level, minlength=effect.size)
        return counts, np.bincount(level, self.values[effect.trait][valid], effect.size) / np.maximum(counts, 1)


@dataclass(frozen=True)
class AnimalSummary:
    """One row for each animal with records."""

    animal: Ints
    lines: Ints
    records: Ints  # traits x animals; the zeros are the pattern of missing traits


def write_records(batch: Batch, model: Model, records: Records, summary: AnimalSummary) -> None:
    arrays: dict[str, Any] = {"fingerprint": model.fingerprint, "lines": records.lines, "values": records.values}
    for name in ("covariates", "animals", "classes", "levels"):
        arrays |= {f"{name}_{key}": array for key, array in getattr(records, name).items()}
    for position, labels in records.labels.items():
        arrays[f"numbers_{position}"] = labels.numbers
        if labels.spelling is not None:
            arrays[f"spelling_{position}"] = labels.spelling
    FILE.write_archive(batch, arrays)
    SUMMARY_FILE.write_archive(batch, {"fingerprint": model.fingerprint, **vars(summary)})


def read_records(model: Model) -> tuple[Records, AnimalSummary]:
    arrays, summary = _read_for(model, FILE), _read_for(model, SUMMARY_FILE)

    def group(name: str) -> dict[int, Any]:
        return {int(key.split("_")[1]): array for key, array in arrays.items() if key.startswith(f"{name}_")}

    labels = {
        position: Labels(numbers, group("spelling").get(position)) for position, numbers in group("numbers").items()
    }
    records = Records(
        arrays["lines"],
        arrays["values"],
        group("covariates"),
        group("animals"),
        group("classes"),
        labels,
        group("levels"),
    )
    return records, AnimalSummary(summary["animal"], summary["lines"], summary["records"])


def _read_for(model: Model, file: StoredFile) -> dict[str, Any]:
    arrays = file.read_archive()
    if arrays["fingerprint"] != model.fingerprint:
        raise file.error(f"and {names.MODEL} come from different runs of mtdfprep")
    return arrays
