"""A design of the manual's kind as MTDF50, the model; MTDF51, the records; and MTDF52, their summary by animal."""

from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np

from common.arrays import Ints
from common.design import Design, Origin, Trait
from common.files import names
from common.files.folder import Batch
from common.files.stored import StoredFile, fingerprint
from common.labels import Labels
from common.terms.effects import GENETIC, Classes, Covariate, Effect, Kind

MODEL_FILE, RECORDS_FILE, SUMMARY_FILE = (
    StoredFile(path, "Run mtdfprep.") for path in (names.MODEL, names.RECORDS, names.ANIMAL_SUMMARY)
)


@dataclass(frozen=True)
class DesignHeading:
    """What MTDF50 holds besides the design."""

    description: tuple[str, ...]
    animals: int
    animals_fingerprint: str
    a_inverse_fingerprint: str  # empty unless mtdfnrm wrote MTDF44
    fingerprint: str = ""  # of the equations and the records; names do not enter it


@dataclass(frozen=True)
class AnimalSummary:
    """One row for each animal with records."""

    animal: Ints
    lines: Ints
    records: Ints  # traits x animals; the zeros are the pattern of missing traits


def summarise(design: Design) -> AnimalSummary:
    assert design.sorted_by is not None  # by the animal
    animal = design.sorted_by.codes
    starts = np.flatnonzero(np.diff(animal, prepend=-1))
    counts = np.array([np.add.reduceat(design.valid(k), starts, dtype=np.int32) for k in range(len(design.traits))])
    return AnimalSummary(animal[starts], np.diff(starts, append=len(animal)), counts)


def position_of(effect: Effect, integers: int) -> int:
    """Returns a column's position as the manual counts it: among the reals for a covariate, else among the integers."""
    if effect.classes is not None:
        return effect.classes.column + 1
    assert effect.covariate is not None
    return effect.covariate.column + 1 - integers


def write_design(batch: Batch, design: Design, summary: AnimalSummary, heading: DesignHeading, integers: int) -> str:
    """`integers` is the number of fields before the reals. Returns the fingerprint."""
    groups: dict[str, dict[int, Any]] = {name: {} for name in ("covariates", "animals", "classes", "levels")}
    labels: dict[int, Labels] = {}
    effects = []
    for effect in design.effects:
        position = position_of(effect, integers)
        numbers = {"position": position, "first": effect.first, "size": effect.size, "mean": effect.mean}
        effects.append({"kind": effect.kind, "trait": effect.trait, "name": effect.name, **numbers})
        if effect.covariate is not None:
            groups["covariates"][position] = effect.covariate.values
        elif effect.classes is not None and effect.kind in GENETIC:
            groups["animals"][position] = effect.classes.codes
        elif effect.classes is not None:
            groups["classes"][position], labels[position] = effect.classes.codes, effect.classes.labels
            groups["levels"][effect.first] = effect.levels
    groups["animals"] = dict(sorted(groups["animals"].items()))
    layout = ";".join("{kind},{trait},{position},{size}".format(**effect) for effect in effects)
    columns = [column for name in ("covariates", "animals", "classes") for column in groups[name].values()]
    mark = fingerprint(heading.animals_fingerprint, heading.a_inverse_fingerprint, layout, design.values, *columns)

    groups["numbers"] = {position: labelled.numbers for position, labelled in labels.items()}
    groups["spelling"] = {
        position: labelled.spelling for position, labelled in labels.items() if labelled.spelling is not None
    }
    arrays = {f"{name}_{key}": array for name, group in groups.items() for key, array in group.items()}
    RECORDS_FILE.write_archive(batch, {"fingerprint": mark, "lines": design.lines, "values": design.values, **arrays})
    SUMMARY_FILE.write_archive(batch, {"fingerprint": mark, **vars(summary)})
    traits = [
        {"name": trait.name, "position": trait.column + 1 - integers, "records": trait.records, "mean": trait.mean}
        | {"variance": trait.variance, "most_records_of_an_animal": int(counts.max())}
        for trait, counts in zip(design.traits, summary.records)
    ]
    content = {"equations": design.equations, **asdict(heading), "fingerprint": mark}
    MODEL_FILE.write_document(batch, content | {"traits": traits, "effects": effects, "origin": asdict(design.origin)})
    return mark


def read_heading() -> DesignHeading:
    stored = MODEL_FILE.read_document()
    stored["description"] = tuple(stored["description"])
    return DesignHeading(**{name: stored[name] for name in DesignHeading.__dataclass_fields__})


def read_design(animals: Labels) -> Design:
    """Reads the design without its (co)variance matrices.

    A column is counted among the integers, or among the reals.
    """
    stored = MODEL_FILE.read_document()
    arrays = _read_for(stored["fingerprint"], RECORDS_FILE)
    _read_for(stored["fingerprint"], SUMMARY_FILE)

    @cache
    def classes(position: int, genetic: bool) -> Classes:
        if genetic:
            return Classes(f"column {position}", arrays[f"animals_{position}"], animals, position - 1)
        labels = Labels(arrays[f"numbers_{position}"], arrays.get(f"spelling_{position}"))
        return Classes(f"column {position}", arrays[f"classes_{position}"], labels, position - 1)

    @cache
    def covariate(position: int) -> Covariate:
        return Covariate(f"real {position}", arrays[f"covariates_{position}"], position - 1)

    effects = []
    for entry in stored["effects"]:
        kind, position, levels = Kind(entry["kind"]), entry["position"], arrays.get(f"levels_{entry['first']}")
        common = kind, entry["trait"], entry["name"], entry["first"], entry["size"]
        if kind == Kind.COVARIATE:
            effects.append(Effect(*common, covariate=covariate(position), mean=entry["mean"]))
        else:
            effects.append(Effect(*common, classes(position, kind in GENETIC), levels))
    traits = (Trait(t["name"], t["position"] - 1, t["records"], t["mean"], t["variance"]) for t in stored["traits"])
    origin = stored.get("origin", {"name": "", "left_out": []})
    return Design(
        tuple(traits),
        tuple(effects),
        arrays["lines"],
        arrays["values"],
        sorted_by=next(effect.classes for effect in effects if effect.kind == Kind.ANIMAL),
        origin=Origin(origin["name"], tuple(map(tuple, origin["left_out"]))),
    )


def _read_for(model_fingerprint: str, file: StoredFile) -> dict[str, Any]:
    arrays = file.read_archive()
    if arrays["fingerprint"] != model_fingerprint:
        raise file.error(f"and {names.MODEL} come from different runs of mtdfprep")
    return arrays
