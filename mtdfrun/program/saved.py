"""What mtdfrun keeps for its next run: MTDF54, the search; MTDF58, the ordering; MTDF68, the likelihoods."""

import time
from collections.abc import Iterable, Sequence

import numpy as np

from common.arrays import Ints
from common.files import names
from common.files.folder import Batch
from common.files.stored import StoredFile
from common.progress import Screen
from common.text import fortran_number
from mtdfrun.program.inputs import NumberedInputs
from mtdfrun.search.checkpoint import Checkpoint, Snapshot
from mtdfrun.settings import Observer
from mtdfrun.solvers.interface import Surface

CHECKPOINT_FILE = StoredFile(names.CHECKPOINT, "Run mtdfrun with option 1 as a cold start: answer 0 to continuation.")
ORDERING_FILE = StoredFile(names.ORDERING, "Answer 0 to 'reordered', and mtdfrun makes it again.")
CHECKPOINT_SECONDS = 2.0


def read_checkpoint(fingerprint: str) -> tuple[Checkpoint, list[int]]:
    """The search, and the constraints that it was made under."""
    stored = CHECKPOINT_FILE.read_document()
    if stored["fingerprint"] != fingerprint:
        raise CHECKPOINT_FILE.error(f"belongs to another model: {names.RECORDS} or {names.A_INVERSE} has changed since")
    return Checkpoint.from_plain(stored), stored["constraints"]


def write_order(batch: Batch, inputs: NumberedInputs, likelihood: Surface) -> None:
    order = likelihood.order.astype(np.int32)
    ORDERING_FILE.write_archive(batch, {"fingerprint": inputs.heading.fingerprint, "order": order})


def read_order(inputs: NumberedInputs) -> Ints:
    stored = ORDERING_FILE.read_archive()
    if stored["fingerprint"] != inputs.heading.fingerprint:
        raise ORDERING_FILE.error("belongs to another model, other data or another pedigree")
    return stored["order"]


class SearchKeeper(Screen, Observer):
    """Keeps MTDF54 and MTDF68 up to date during a search."""

    def __init__(self, inputs: NumberedInputs, constraints: Sequence[int], earlier: Checkpoint | None) -> None:
        super().__init__()
        self.inputs, self.constraints = inputs, list(constraints)
        self.earlier = earlier.likelihoods if earlier else 0
        self.history = read_likelihood_lines(self.earlier) if self.earlier else []
        self._kept_lines = len(self.history)
        self._latest: Snapshot | None = None
        self._saved_at: float | None = None

    def keep(self, snapshot: Snapshot, is_last: bool) -> None:
        self._latest = snapshot
        if is_last or self._saved_at is None or time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            self.save()

    def save(self) -> bool:
        if self._latest is None:
            return False
        space, checkpoint = self._latest.space, self._latest.checkpoint
        for k in range(len(self.history) - self._kept_lines, checkpoint.likelihoods - self.earlier):
            value, point = self._latest.evaluations[k]
            parameters = space.vector(space.matrices(point), space.nonzero)
            self.history.append(likelihood_line(self.earlier + k + 1, value, parameters))
        with Batch() as batch:
            if self._saved_at is None and self._latest.likelihood:
                write_order(batch, self.inputs, self._latest.likelihood)
            batch.write_lines(names.LIKELIHOODS, self.history)
            ties = {"fingerprint": self.inputs.fingerprint, "constraints": self.constraints}
            CHECKPOINT_FILE.write_document(batch, ties | checkpoint.plain())
        self._saved_at = time.monotonic()
        return True


def likelihood_line(number: int, value: float, parameters: Iterable[float]) -> str:
    return f"{number:7d} {value:22.10f}" + "".join(f" {parameter:#17.10g}" for parameter in parameters)


def read_likelihood_lines(most: int) -> list[str]:
    """The history is only for the user to read, so a lost or damaged one does not stop a continuation."""
    if not names.LIKELIHOODS.is_file():
        return []
    lines = names.LIKELIHOODS.read_text(encoding="ascii", errors="replace").splitlines()[:most]
    return [line for line in lines if len(cells := line.split()) > 1 and None not in map(fortran_number, cells)]
