"""Picks the cheapest exact method for the shape of the problem."""

from common.arrays import Ints
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.rank.constraints import Constraints
from mtdfrun.equations.terms import build_equations
from mtdfrun.settings import Settings
from mtdfrun.solvers.direct import setup
from mtdfrun.solvers.interface import Likelihood


def require_room(space: Space, settings: Settings) -> None:
    """Raises TooLargeError at once where counts alone show that no method will fit."""
    setup.require_room(space, settings.memory)


def set_up(space: Space, constraints: Constraints, settings: Settings, saved_order: Ints | None) -> Likelihood:
    design = constraints.basis.for_solver(space.design)
    equations = build_equations(design, space, constraints.zeroed_for_solver, constraints.log_det_shift)
    if any(term.markers for term in equations.terms):
        from mtdfrun.solvers.genomic.setup import set_up as with_markers

        return with_markers(design, equations, settings, saved_order)
    return setup.set_up(design, equations, settings, saved_order)
