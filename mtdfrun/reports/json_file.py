"""--json: the results for scripts."""

import json
from typing import Any

import numpy as np

from common import VERSION
from common.arrays import Floats
from mtdfrun.outcome import Outcome
from mtdfrun.questions.run import Option
from mtdfrun.reports import findings
from mtdfrun.reports.components import estimates_and_errors, row_labels

FORMAT = 1


def json_text(outcome: Outcome) -> str:
    estimation, iterated, checkpoint = outcome.estimation, outcome.iterated, outcome.answers.start.checkpoint
    estimates, errors = estimates_and_errors(outcome)
    given = list(outcome.space.layout)
    derived = [name for name in estimates if name not in given]
    converged = estimation.course.converged if estimation else iterated.converged if iterated else None
    gives_values = outcome.answers.option != Option.SAMPLING_VARIANCES
    content = {
        "format": FORMAT,
        "version": VERSION,
        "option": int(outcome.answers.option),
        "continuation": checkpoint is not None,
        "description": outcome.answers.description,
        "traits": [trait.name for trait in outcome.inputs.model.traits],
        "equations": outcome.inputs.model.equations,
        "solver": "pcg" if iterated else "direct",
        "engine": outcome.direct.likelihood.factor.engine if outcome.direct else None,
        "search": estimation.plan.method if estimation else None,
        "minus2logL": outcome.minus2logl,
        "converged": converged,
        "rounds": estimation.course.rounds if estimation else 0,
        "likelihoods": estimation.likelihoods if estimation else int(iterated is None),
        "restarts": estimation.course.restarts if estimation else 0,
        "parameters": findings.parameter_count(outcome) if estimation else None,
        "aic": findings.aic(outcome),
        "at_maximum": estimation.verdict.at_maximum if estimation else None,
        "remaining_gain": estimation.verdict.gain if estimation else None,
        "boundaries": estimation.verdict.boundaries if estimation else [],
        "confounded": outcome.precision.confounded if outcome.precision else [],
        "labels": {name: list(row_labels(outcome, name)) for name in [*given, "P"]},
        "estimates": _lists(estimates, given),
        "standard_errors": _lists(errors, given),
        "derived": _lists(estimates, derived),
        "derived_standard_errors": _lists(errors, derived),
        "zeroed_equations": (outcome.constraints.zeroed + 1).tolist(),
        "contrasts": [
            {
                "value": one.value if gives_values else None,
                "standard_error": one.error,
                "estimable": not len(one.depends_on),
            }
            for one in outcome.contrasts
        ],
        "iterations": iterated.iterations if iterated else None,
        "relative_residual": iterated.residual if iterated else None,
        "warnings": outcome.warnings,
    }
    return json.dumps(content, indent=1, allow_nan=False)


def _lists(matrices: dict[str, Floats], names: list[str]) -> dict[str, Any]:
    return {name: [[float(x) if np.isfinite(x) else None for x in row] for row in matrices[name]] for name in names}
