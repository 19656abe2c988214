"""MTDF45: the recoded pedigree with inbreeding and Mendelian variances, tied to MTDF11 and MTDF44."""

from dataclasses import dataclass, fields

from common.arrays import Floats, Ints
from common.files import names
from common.files.folder import Batch
from common.files.stored import StoredFile

FILE = StoredFile(names.PARENTS, "Run mtdfnrm, then mtdfprep.")


@dataclass(frozen=True)
class Parents:
    """u = u[sire] / 2 + dam_share * u[dam] + m, where var(m) is `mendelian`. The first `groups` rows are groups."""

    sire: Ints  # -1 where unknown
    dam: Ints  # or maternal grandsire
    dam_share: float
    groups: int
    generation: Ints  # higher than that of either parent
    inbreeding: Floats
    mendelian: Floats


@dataclass(frozen=True)
class StoredParents:
    parents: Parents
    animals_fingerprint: str
    a_inverse_fingerprint: str


def write_parents(batch: Batch, stored: StoredParents) -> None:
    ties = {"animals_fingerprint": stored.animals_fingerprint, "a_inverse_fingerprint": stored.a_inverse_fingerprint}
    FILE.write_archive(batch, vars(stored.parents) | ties)


def read_parents() -> StoredParents | None:
    """None where the user's own program, not mtdfnrm, wrote MTDF11 and MTDF44."""
    if not FILE.path.exists():
        return None
    arrays = FILE.read_archive()
    parents = Parents(**{field.name: arrays[field.name] for field in fields(Parents)})
    return StoredParents(parents, arrays["animals_fingerprint"], arrays["a_inverse_fingerprint"])
