"""The (co)variance components and their ratios, as matrices and as tidy rows."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from common.arrays import Floats
from common.design import SIRE_SHARE, Kind, Role
from mtdfrun.inference.ratios import PHENOTYPIC, acts_alike, summaries
from mtdfrun.results.outcome import Outcome

RATIOS = "_ratios"


class Component(NamedTuple):
    matrix: str
    quantity: str
    effect_1: str
    effect_2: str
    trait_1: str
    trait_2: str
    estimate: float
    standard_error: float  # NaN where there is none


def estimates_and_errors(outcome: Outcome) -> tuple[dict[str, Floats], dict[str, Floats]]:
    estimates = summaries(outcome.space, outcome.matrices)
    none = {name: np.full(matrix.shape, np.nan) for name, matrix in estimates.items()}
    return estimates, outcome.uncertainty.errors if outcome.uncertainty else none


def row_labels(outcome: Outcome, name: str) -> Sequence[str]:
    """Of a matrix or its ratios."""
    layout = outcome.space.layout.get(name) or outcome.space.layout.get(name.removesuffix(RATIOS))
    return layout.labels if layout else [f"p{k + 1}" for k in range(len(outcome.design.traits))]


def components(outcome: Outcome) -> Iterator[Component]:
    """One row for each variance, ratio and non-zero covariance."""
    estimates, errors = estimates_and_errors(outcome)
    layouts, traits = outcome.space.layout, outcome.design.traits
    for name, matrix in estimates.items():
        base = name if name in layouts else name.removesuffix(RATIOS)
        layout, labels, is_ratio = layouts.get(base), row_labels(outcome, name), base != name
        if layout and layout.role is Role.CORRELATION:
            yield Component(
                layout.title, "autocorrelation", "", "", "", "", float(matrix[0, 1]), float(errors[name][0, 1])
            )
            continue
        of_trait = layout.traits if layout else range(len(traits))
        has_share = acts_alike(layout) if layout else [False] * len(traits)
        for i, j in combinations_with_replacement(range(len(matrix)), 2):
            if (i != j and estimates[base][i, j] == 0) or (i == j and is_ratio and not has_share[i]):
                continue
            share = layout.share_name(i) if layout else ""
            quantity = (("covariance", "variance"), ("correlation", share))[is_ratio][int(i == j)]
            names = labels[i], labels[j], traits[of_trait[i]].name, traits[of_trait[j]].name
            yield Component(base, quantity, *names, float(matrix[i, j]), float(errors[name][i, j]))
            if quantity == SIRE_SHARE:
                yield Component(base, "heritability", *names, 4 * float(matrix[i, j]), 4 * float(errors[name][i, j]))


def in_words(outcome: Outcome, component: Component) -> str:
    """Only the direct effect's share is called plain heritability."""
    layout = outcome.space.layout.get(component.matrix)
    if layout is None:
        return f"{'phenotypic' if component.matrix == PHENOTYPIC else component.matrix} {component.quantity}"
    if component.quantity != "heritability":
        return f"{layout.title} {component.quantity}"
    if layout.effects[row := layout.labels.index(component.effect_1)].kind == Kind.SECOND_ANIMAL:
        return "maternal (second animal) genetic proportion"
    if layout.share_name(row) == SIRE_SHARE:
        return "heritability (4 x the sire proportion)"
    return "heritability" if layout.title == "genetic" else f"{layout.title} heritability"
