"""Reads what mtdfnrm and mtdfprep left in the folder, and checks that it all belongs together."""

from dataclasses import dataclass

from common.files import a_inverse, animals, names, parents
from common.files.a_inverse import AInverse
from common.files.model import Model, read_model
from common.files.parents import Parents
from common.files.records import AnimalSummary, Records, read_records
from common.files.stored import StoredFile
from common.labels import Labels


@dataclass(frozen=True)
class Inputs:
    model: Model
    records: Records
    summary: AnimalSummary
    animals: Labels
    a_inverse: AInverse
    parents: Parents | None
    supplied_by_user: bool  # MTDF44 is not the file that mtdfnrm wrote
    fingerprint: str  # of everything that the likelihood depends on

    @property
    def groups(self) -> int:
        return self.parents.groups if self.parents else 0


def read_inputs() -> Inputs:
    model = read_model()
    ids, stored = animals.read_animals(), parents.read_parents()
    rerun = "Run mtdfprep again."
    if stored is None and model.a_inverse_fingerprint:
        parents.FILE.require()
    if (stored.a_inverse_fingerprint if stored else "") != model.a_inverse_fingerprint:
        raise StoredFile(names.A_INVERSE, rerun).error("was rebuilt by mtdfnrm after mtdfprep ran")
    if animals.animals_fingerprint(ids) != model.animals_fingerprint:
        raise StoredFile(names.ANIMALS, rerun).error(f"has changed since mtdfprep wrote {names.MODEL}")
    inverse, found = a_inverse.read_a_inverse(model.animals, stored.parents.groups if stored else 0)
    records, summary = read_records(model)
    supplied = found != model.a_inverse_fingerprint
    return Inputs(
        model, records, summary, ids, inverse, stored.parents if stored else None, supplied, model.fingerprint + found
    )
