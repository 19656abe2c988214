"""Picks the cheapest exact method for the shape of the problem."""

from dataclasses import replace

from common.arrays import Ints
from common.design import Design
from mtdfrun.equations.building import build_equations
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.rank.constraints import Constraints
from mtdfrun.equations.terms import Equations
from mtdfrun.settings import Settings
from mtdfrun.solvers.direct import canonical, setup
from mtdfrun.solvers.direct.factors import FactorEquations, factored_terms
from mtdfrun.solvers.interface import Likelihood, Surface
from mtdfrun.solvers.maximum_likelihood import MaximumLikelihood


def require_room(space: Space, settings: Settings) -> None:
    """Raises TooLargeError at once where counts alone show that no method will fit."""
    is_transformed = settings.transforms and canonical.may_transform(space)
    setup.require_room(space, settings.memory, len(space.design.traits) ** -2.0 if is_transformed else 1.0)


def set_up(space: Space, constraints: Constraints, settings: Settings, saved_order: Ints | None) -> Likelihood:
    design = constraints.basis.for_solver(space.design)
    equations = build_equations(design, space, constraints.zeroed_for_solver, constraints.log_det_shift)
    return _for_equations(space, design, equations, settings, saved_order)


def surface_of(likelihood: Likelihood, space: Space, constraints: Constraints, settings: Settings) -> Surface:
    """What a search is to minimise."""
    if settings.likelihood != "ml":
        return likelihood.for_search()
    design = constraints.basis.for_solver(space.design)
    return MaximumLikelihood(
        likelihood,
        constraints.log_det_shift,
        lambda equations: _for_equations(space, design, equations, settings, likelihood.order),
    )


def share_of_memory(settings: Settings) -> Settings:
    """ML holds two factors."""
    return replace(settings, memory=settings.memory / 2) if settings.likelihood == "ml" else settings


def _for_equations(
    space: Space, design: Design, equations: Equations, settings: Settings, saved_order: Ints | None
) -> Likelihood:
    if any(term.markers for term in equations.terms):
        from mtdfrun.solvers.genomic.setup import set_up as with_markers

        return with_markers(design, equations, settings, saved_order)
    if settings.transforms and canonical.may_transform(space):
        if (index := canonical.matching_equations(design, equations)) is not None:
            return canonical.CanonicalLikelihood(equations, index, settings, saved_order)
        setup.require_room(space, settings.memory)
    if names := factored_terms(design, equations):
        return FactorEquations(design, equations, names, settings, saved_order)
    return setup.set_up(design, equations, settings, saved_order)
