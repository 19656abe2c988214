"""Picks between the dense V and equations on a basis, by their operations among those that fit in memory."""

from dataclasses import replace

import numpy as np

from common.arrays import Ints
from common.design import Design
from mtdfrun.equations.terms import Equations
from mtdfrun.linalg.memory import too_large
from mtdfrun.settings import Errors, Settings
from mtdfrun.solvers.direct import setup
from mtdfrun.solvers.genomic import dense_v, marker_equations
from mtdfrun.solvers.genomic.products import Products
from mtdfrun.solvers.genomic.terms import GenomicLikelihood, MarkerTerms


def set_up(design: Design, equations: Equations, settings: Settings, saved_order: Ints | None) -> GenomicLikelihood:
    genomic = MarkerTerms(equations)
    products, count = Products(genomic), sum(markers.count for markers in genomic.sets)
    by_records, by_basis = dense_v.cost(genomic), marker_equations.cost(genomic, products)
    if any(term.is_singular or (term.is_residual and term.structure) for term in equations.terms):
        by_basis = np.inf, np.inf  # its equations need the inverse of the matrix, and independent residuals
    if (least := min(by_records[1], by_basis[1])) > settings.memory:
        raise too_large(least, settings.memory, f"an exact method for {genomic.animals} animals and {count} markers")
    is_empty = not genomic.rest.in_use.any()  # as when a Wald test leaves every fixed effect out
    if is_empty or min(by_records, by_basis, key=lambda cost: (cost[1] > settings.memory, cost[0])) is by_records:
        return dense_v.DenseV(equations, genomic)
    rest = setup.set_up(
        design, genomic.rest, replace(settings, memory=settings.memory - by_basis[1], errors=Errors.YES), saved_order
    )
    return marker_equations.MarkerEquations(equations, genomic, rest, products)
