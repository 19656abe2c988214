"""Everything that a run found, for the reports."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from common.arrays import Floats
from common.files.model import GENETIC, Kind
from mtdfrun.dependencies import Constraints
from mtdfrun.design import design_rows
from mtdfrun.direct import Direct
from mtdfrun.estimation import Estimation
from mtdfrun.inference.predictions import Predictions
from mtdfrun.inference.sampling import Contrast
from mtdfrun.inference.standard_errors import Precision
from mtdfrun.inputs import Inputs
from mtdfrun.parameters import Matrices, Space
from mtdfrun.pcg.result import Iterated
from mtdfrun.questions.run import Answers


@dataclass
class Outcome:
    inputs: Inputs
    answers: Answers
    space: Space
    matrices: Matrices
    constraints: Constraints
    solution: Floats
    predictions: Predictions
    warnings: list[str]
    minus2logl: float | None = None
    direct: Direct | None = None
    iterated: Iterated | None = None
    estimation: Estimation | None = None
    precision: Precision | None = None  # also in a continuation from a converged search
    predicted: tuple[range, range] | None = None  # the animals and genetic effects for MTDF72
    blocks: list[tuple[range, Floats]] = field(default_factory=list)
    contrasts: list[Contrast] = field(default_factory=list)
    expectations: list[tuple[range, range, Floats]] = field(default_factory=list)

    def residuals(self) -> Iterator[Floats]:
        """For each trait, in the order of its records."""
        model, records = self.inputs.model, self.inputs.records
        for trait in range(len(model.traits)):
            rows = np.flatnonzero(records.valid(trait))
            own = (design_rows(model, records, [e], rows) @ self.solution for e in model.effects if e.trait == trait)
            yield records.values[trait][rows] - sum(own)

    def is_zeroed(self, equations: slice) -> Floats:
        return np.isin(np.arange(equations.start, equations.stop), self.constraints.zeroed)


def describe_equation(inputs: Inputs, equation: int) -> str:
    effect = inputs.model.effect_of(equation)
    level = equation - effect.first
    if effect.kind == Kind.COVARIATE:
        what = f"{effect.name} to the power {level + 1}"
    elif effect.kind in GENETIC:
        what = f"{'genetic group' if level < inputs.groups else 'ID'} {inputs.animals[level]}, {effect.kind} effect"
    else:
        what = f"{effect.name} {inputs.records.labels[effect.position][inputs.records.levels[effect.first][level]]}"
    return f"trait {effect.trait + 1}, {what}"
