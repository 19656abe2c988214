"""--json: the results for scripts."""

import json
from typing import Any

import numpy as np

from common import VERSION
from common.arrays import Floats
from mtdfrun.inference.ratios import PHENOTYPIC
from mtdfrun.results import findings
from mtdfrun.results.components import estimates_and_errors, monte_carlo_errors, row_labels
from mtdfrun.results.meanings import meanings
from mtdfrun.results.outcome import Outcome

FORMAT = 1


def json_content(outcome: Outcome) -> dict[str, Any]:
    """A door fills in `option`, `continuation`, `description` and `contrasts` if it has them."""
    estimation, iterated = outcome.estimation, outcome.iterated
    estimates, errors = estimates_and_errors(outcome)
    noise = monte_carlo_errors(outcome)
    verdict = estimation.verdict if estimation and estimation.plan.method != "method-r" else None
    given = list(outcome.space.layout)
    derived = [name for name in estimates if name not in given and name not in outcome.design.structure_parameters]
    return {
        "format": FORMAT,
        "version": VERSION,
        "option": 1 if estimation or outcome.posterior else 2,
        "continuation": False,
        "description": [],
        "traits": [trait.name for trait in outcome.design.traits],
        "equations": outcome.equations,
        "solver": iterated.solver if iterated else None if outcome.posterior else "direct",
        "engine": outcome.sampling.engine if outcome.sampling else None,
        "search": estimation.plan.method if estimation else None,
        "method": outcome.sampling.method if outcome.sampling else "iteration on data",
        "likelihood": outcome.settings.likelihood if outcome.fit or verdict else None,
        "minus2logL": outcome.minus2logl,
        "converged": outcome.met_criteria,
        "rounds": estimation.course.rounds if estimation else 0,
        "likelihoods": len(estimation.trace) if estimation else int(outcome.fit is not None),
        "restarts": estimation.course.restarts if estimation else 0,
        "parameters": findings.parameter_count(outcome) if estimation else None,
        "aic": findings.aic(outcome),
        "bic": findings.bic(outcome),
        "at_maximum": verdict.at_maximum if verdict else None,
        "remaining_gain": verdict.gain if verdict else None,
        "boundaries": estimation.verdict.boundaries if estimation else [],
        "confounded": outcome.uncertainty.confounded if outcome.uncertainty else [],
        "labels": {name: list(row_labels(outcome, name)) for name in [*given, PHENOTYPIC]},
        "roles": [
            {"column": name, "relative": part.relative.value, "share": part.share_name, "sure": not part.doubt}
            for name, part in findings.roles(outcome.design)
        ],
        "meanings": meanings(outcome.design),
        "estimates": _lists(estimates, given),
        "standard_errors": _lists(errors, given),
        "derived": _lists(estimates, derived),
        "derived_standard_errors": _lists(errors, derived),
        "mc_errors": _lists(noise, [*given, *derived]) if noise else None,
        "samples": estimation.samples if estimation and noise else None,
        "seed": estimation.plan.seed if estimation and noise else None,
        "approximate_pev": outcome.approximation is not None,
        "zeroed_equations": (outcome.constraints.zeroed + 1).tolist(),
        "contrasts": [],
        "iterations": iterated.iterations if iterated else None,
        "relative_residual": iterated.residual if iterated else None,
        "warnings": outcome.warnings,
    }


def json_text(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=1, allow_nan=False)


def _lists(matrices: dict[str, Floats], names: list[str]) -> dict[str, Any]:
    return {name: [[float(x) if np.isfinite(x) else None for x in row] for row in matrices[name]] for name in names}
