"""MTDF45: the recoded pedigree with inbreeding and Mendelian variances, tied to MTDF11 and MTDF44."""

from dataclasses import dataclass, fields

from common.arrays import Floats
from common.files import names
from common.files.folder import Batch
from common.files.stored import StoredFile
from common.structures.parents import Parents

FILE = StoredFile(names.PARENTS, "Run mtdfnrm, then mtdfprep.")


@dataclass(frozen=True)
class StoredParents:
    parents: Parents
    animals_fingerprint: str
    a_inverse_fingerprint: str  # of the pedigree's own, whatever MTDF44 holds
    h_inverse_fingerprint: str = ""  # of MTDF44, where that holds H-inverse
    free_groups: Floats | None = None  # of that H-inverse, with group_rule = pedigree


def write_parents(batch: Batch, stored: StoredParents) -> None:
    ties = {"animals_fingerprint": stored.animals_fingerprint, "a_inverse_fingerprint": stored.a_inverse_fingerprint}
    ties |= {"h_inverse_fingerprint": stored.h_inverse_fingerprint} if stored.h_inverse_fingerprint else {}
    arrays = {field.name: getattr(stored.parents, field.name) for field in fields(Parents)}
    arrays["free_groups"] = stored.free_groups
    FILE.write_archive(batch, {name: array for name, array in arrays.items() if array is not None} | ties)


def read_parents() -> StoredParents | None:
    """None where the user's own program, not mtdfnrm, wrote MTDF11 and MTDF44."""
    if not FILE.path.exists():
        return None
    arrays = FILE.read_archive()
    parents = Parents(**{field.name: arrays[field.name] for field in fields(Parents) if field.name in arrays})
    ties = arrays["animals_fingerprint"], arrays["a_inverse_fingerprint"], arrays.get("h_inverse_fingerprint", "")
    return StoredParents(parents, *ties, free_groups=arrays.get("free_groups"))
