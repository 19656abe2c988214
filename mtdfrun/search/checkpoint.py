"""A search in a state that it can be continued from."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from common.arrays import Floats
from mtdfrun.equations.parameters import Space
from mtdfrun.search.interface import State
from mtdfrun.solvers.interface import Surface

STORED_AS = {"met_criterion": "converged"}


@dataclass(frozen=True)
class Checkpoint:
    """Enough to go on with a search."""

    matrices: dict[str, Floats]  # at the best point
    minus2logl: float | None
    held: dict[str, list[int]]
    met_criterion: bool
    likelihoods: int  # since the cold start
    method: str
    state: State
    likelihood: str = "reml"

    def state_for(self, method: str, likelihood: str) -> State | None:
        """Another search has only the best point to start from."""
        return self.state if (self.method, self.likelihood) == (method, likelihood) else None

    def plain(self) -> dict[str, Any]:
        """Returns its content in lists and numbers."""
        content = {STORED_AS.get(name, name): value for name, value in vars(self).items()}
        return content | {"matrices": {name: matrix.tolist() for name, matrix in self.matrices.items()}}

    @staticmethod
    def from_plain(stored: Mapping[str, Any]) -> "Checkpoint":
        matrices = {name: np.array(matrix, float) for name, matrix in stored["matrices"].items()}
        for name in (name for name in matrices if name.endswith(" correlation") and matrices[name].ndim == 2):
            matrices[name] = np.array(matrices[name][0, 1])  # as release 2ac581d saved it
        keys = {field.name: STORED_AS.get(field.name, field.name) for field in fields(Checkpoint)[1:]}
        return Checkpoint(matrices, **{name: stored[key] for name, key in keys.items() if key in stored})


@dataclass(frozen=True)
class Snapshot:
    """A search after a whole round, which an interruption in the next cannot spoil."""

    checkpoint: Checkpoint
    space: Space
    likelihood: Surface | None
    evaluations: list[tuple[float, Floats]]  # of this run; it goes on growing
