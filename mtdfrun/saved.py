"""What mtdfrun keeps for its next run: MTDF54, the search; MTDF58, the ordering; MTDF68, the likelihoods."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Ints
from common.files import names
from common.files.folder import Batch
from common.files.model import Model
from common.files.stored import StoredFile
from common.text import fortran_number
from mtdfrun.search.interface import State

CHECKPOINT_FILE = StoredFile(names.CHECKPOINT, "Run mtdfrun with option 1 as a cold start: answer 0 to continuation.")
ORDERING_FILE = StoredFile(names.ORDERING, "Answer 0 to 'reordered', and mtdfrun makes it again.")


@dataclass(frozen=True)
class Checkpoint:
    fingerprint: str
    matrices: dict[str, Floats]  # at the best point
    minus2logl: float
    held: dict[str, list[int]]
    constraints: list[int]  # counted from 0
    converged: bool
    likelihoods: int  # since the cold start
    method: str
    state: State


def write_checkpoint(batch: Batch, checkpoint: Checkpoint) -> None:
    matrices = {name: matrix.tolist() for name, matrix in checkpoint.matrices.items()}
    CHECKPOINT_FILE.write_document(batch, vars(checkpoint) | {"matrices": matrices})


def read_checkpoint(fingerprint: str) -> Checkpoint:
    stored = CHECKPOINT_FILE.read_document()
    if stored["fingerprint"] != fingerprint:
        raise CHECKPOINT_FILE.error(f"belongs to another model: {names.RECORDS} or {names.A_INVERSE} has changed since")
    stored["matrices"] = {name: np.array(matrix, float) for name, matrix in stored["matrices"].items()}
    return Checkpoint(**{name: stored[name] for name in Checkpoint.__dataclass_fields__})


def write_order(batch: Batch, model: Model, order: Ints) -> None:
    ORDERING_FILE.write_archive(batch, {"fingerprint": model.fingerprint, "order": order.astype(np.int32)})


def read_order(model: Model) -> Ints:
    stored = ORDERING_FILE.read_archive()
    if stored["fingerprint"] != model.fingerprint:
        raise ORDERING_FILE.error("belongs to another model, other data or another pedigree")
    return stored["order"]


def likelihood_line(number: int, value: float, parameters: Iterable[float]) -> str:
    return f"{number:7d} {value:22.10f}" + "".join(f" {parameter:#17.10g}" for parameter in parameters)


def read_likelihood_lines(most: int) -> list[str]:
    """The history is only for the user to read, so a lost or damaged one does not stop a continuation."""
    if not names.LIKELIHOODS.is_file():
        return []
    lines = names.LIKELIHOODS.read_text(encoding="ascii", errors="replace").splitlines()[:most]
    return [line for line in lines if len(cells := line.split()) > 1 and None not in map(fortran_number, cells)]
