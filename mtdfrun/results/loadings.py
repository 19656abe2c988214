"""The factors of reduced-rank and factor-analytic matrices, on their principal axes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from common.arrays import Floats
from common.forms.loadings import LoadingsForm
from common.structures.parameter import Matrices
from common.tidy import Tidy
from mtdfrun.equations.parameters import coordinates_key
from mtdfrun.results.outcome import Outcome
from mtdfrun.search.verdict import ON_BOUNDARY

COLUMNS = ("matrix", "effect", "trait", "quantity", "factor", "estimate", "standard_error")
ALL_ROWS = "all"


def rotated(outcome: Outcome, name: str, form: LoadingsForm) -> Callable[[Matrices], dict[str, Floats]]:
    """Returns the function that gives a matrix's loadings, specific variances and shares explained.

    The factors are orthogonal, the largest comes first, and the loadings of each have a positive sum at the estimates.
    """
    basis, key = outcome.space.layout[name].basis, coordinates_key(name)

    def on_axes(matrices: Matrices) -> Floats:
        loadings = form.split(matrices[key])[0]
        left, lengths, _ = np.linalg.svd(loadings if basis is None else basis @ loadings, full_matrices=False)
        return left * lengths

    estimated = on_axes(outcome.matrices)
    estimated *= np.where(estimated.sum(axis=0) < 0, -1, 1)

    def quantities(matrices: Matrices) -> dict[str, Floats]:
        loadings, specific = on_axes(matrices), form.split(matrices[key])[1]
        loadings *= np.where(np.sum(loadings * estimated, axis=0) < 0, -1, 1)
        squares = np.square(loadings)
        variances = (squares.sum(axis=1) + (specific if len(specific) else 0.0)).clip(1e-300)
        return {
            "loadings": loadings,
            "specific_variances": specific,
            "share_explained": squares.sum(axis=1) / variances,
            "share_by_factor": squares.sum(axis=0) / variances.sum(),
            "total_share_explained": np.array(squares.sum() / variances.sum()),
        }

    return quantities


def _factored(outcome: Outcome) -> Iterator[tuple[str, LoadingsForm]]:
    return ((name, form) for name, form in outcome.space.forms.items() if isinstance(form, LoadingsForm))


def at_zero(outcome: Outcome, name: str, form: LoadingsForm) -> list[str]:
    """Names the rows whose specific variance is on its bound."""
    specific, matrices = form.split(outcome.matrices[coordinates_key(name)])[1], outcome.matrices
    scales = outcome.space.row_scales(matrices)[name] ** 2
    least = ON_BOUNDARY * np.minimum(scales, 100 * matrices[name].diagonal())
    return [label for label, variance, bound in zip(form.labels, specific, least) if variance < bound]


def form_facts(outcome: Outcome) -> dict[str, dict[str, Any]]:
    """Describes each matrix that was given a form, for the JSON."""
    forms = {name: matrix.form for name, matrix in outcome.design.covariances.items() if matrix.form.name != "full"}
    facts: dict[str, dict[str, Any]] = {name: {"form": str(form)} for name, form in forms.items()}
    for name, form in _factored(outcome):
        facts[name] |= {key: value.tolist() for key, value in rotated(outcome, name, form)(outcome.matrices).items()}
        facts[name]["specific_variances_at_zero"] = at_zero(outcome, name, form)
    return facts


def loading_table(outcome: Outcome) -> Tidy:
    rows: list[tuple[Any, ...]] = []
    for name, form in _factored(outcome):
        function, uncertainty = rotated(outcome, name, form), outcome.uncertainty
        values = function(outcome.matrices)
        errors = (
            uncertainty.of(function, takes_complex=False) if uncertainty else {k: v * np.nan for k, v in values.items()}
        )
        traits = [outcome.design.traits[trait].name for trait in outcome.space.layout[name].traits]
        places: list[tuple[str, str, str, Any, str, Any]] = []
        for k, (label, trait) in enumerate(zip(form.labels, traits)):
            places += [(label, trait, "loading", j + 1, "loadings", (k, j)) for j in range(form.order)]
            if not form.is_singular:
                places.append((label, trait, "specific variance", "", "specific_variances", k))
                places.append((label, trait, "share explained", "", "share_explained", k))
        places += [(ALL_ROWS, "", "share explained", j + 1, "share_by_factor", j) for j in range(form.order)]
        places.append((ALL_ROWS, "", "share explained", "", "total_share_explained", ()))
        rows += [
            (name, *where[:3], str(where[3]), float(values[key][at]), float(errors[key][at]))
            for *where, key, at in places
        ]
    return Tidy.of_rows(COLUMNS, rows)
