"""Sets up the direct solver: the ordering, the memory it needs, and the factor."""

import time
from collections.abc import Callable

import numpy as np
from scipy import sparse

from common.arrays import Ints, Mask
from common.design import Design
from common.errors import UserError
from common.forms.loadings import LoadingsForm
from common.terms.effects import FIXED, GENETIC
from mtdfrun.equations.coefficients import Coefficients, Contributions, contributions, dense_equations
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.terms import Equations, Term
from mtdfrun.linalg import ordering
from mtdfrun.linalg.engines import pick_engine
from mtdfrun.linalg.factor import KachmanFactor
from mtdfrun.linalg.memory import too_large
from mtdfrun.settings import Errors, Settings
from mtdfrun.solvers.direct.likelihood import Elimination, SparseLikelihood

MANY_OFFSPRING = 20
BYTES_PER_CONTRIBUTION = 75  # at the peak of assembly
BYTES_PER_FACTOR_ENTRY = 14  # with the padding of supernodes
BYTES_PER_INVERSE_ENTRY = 28  # the selected inverse, and the copy that CHOLMOD hands over


def require_room(space: Space, memory: float, share: float = 1.0) -> None:
    """Refuses from counts alone a model whose structures, and links between animals and effects, outgrow the memory.

    Only a `share` of them is needed after a transformation.
    """
    design, total, dense = space.design, 0.0, 0
    others = [effect.trait for effect in design.effects if effect.kind not in GENETIC]
    effects = np.bincount(others, minlength=len(design.traits)) + 1
    for block in space.blocks:
        if structure := space.layout[block.matrix].structure:
            form, members = space.layout[block.matrix].form, len(block.members)
            members = form.order if form.is_singular else members
            total += len(structure.elements.values) * (members if isinstance(form, LoadingsForm) else members**2)
            dense += len(structure.addition.levels) * members if structure.addition else 0
        elif block.matrix in design.residuals and design.sorted_by and not design.residual_classes:
            starts = np.flatnonzero(np.diff(design.sorted_by.codes, prepend=-1))
            observed = np.array([np.logical_or.reduceat(design.valid(k), starts) for k in block.members])
            total += float(observed.sum(axis=0) @ (effects[block.members] @ observed))
    if (needed := share * (BYTES_PER_CONTRIBUTION * total + BYTES_PER_FACTOR_ENTRY * dense**2 / 2)) > memory:
        raise too_large(needed, memory)


def set_up(
    design: Design | None, equations: Equations, settings: Settings, saved_order: Ints | None = None, copies: int = 1
) -> SparseLikelihood:
    """Raises TooLargeError before taking more than the memory allowed, with so many copies of the factor.

    The design tells which equations to keep together.
    """
    if not equations.in_use.any():
        raise UserError("the model has no equations left. Fit a fixed effect, or give a random effect a variance.")
    parts = contributions(equations, np.flatnonzero(equations.in_use))
    return assembled(equations, parts, bundles_of(design, len(equations.in_use)), settings, saved_order, copies)


def assembled(
    equations: Equations,
    parts: Contributions,
    bundles: Ints,
    settings: Settings,
    saved_order: Ints | None,
    copies: int = 1,
    kind: Callable[[Contributions, Ints, list[Term]], Coefficients] = Coefficients,
) -> SparseLikelihood:
    """Orders the equations for these contributions, and makes the coefficients and their factor."""
    in_use, kept, engine = equations.in_use, np.flatnonzero(equations.in_use), pick_engine(settings.engine)
    if len(last := (np.cumsum(in_use) - 1)[dense_equations(equations.terms)]):
        engine = KachmanFactor  # CHOLMOD would need every element of the block listed
    began = time.perf_counter()
    graph = ordering.graph_of(parts.rows, parts.columns, len(kept))
    per_entry = copies * BYTES_PER_FACTOR_ENTRY + BYTES_PER_INVERSE_ENTRY * (settings.errors is Errors.YES)
    assembly = BYTES_PER_CONTRIBUTION * len(parts.values)
    most_entries = int(min(max(settings.memory - assembly, 0) / per_entry, 2**62))

    def order_of(graph: sparse.csr_array, rows: Ints | slice) -> ordering.Ordering:
        if saved_order is None:
            hints = ordering.Hints(bundles[kept[rows]], _sires(equations)[kept[rows]], settings.factorizations)
            return ordering.choose(graph, hints, most_entries, settings.threads)
        is_own = np.zeros(len(in_use), bool)
        is_own[kept[rows]] = True
        return ordering.evaluate("as saved", graph, _among_kept(saved_order, is_own))

    chosen = ordering.ending_in(last, graph, order_of) if len(last) else order_of(graph, slice(None))
    needed = assembly + per_entry * chosen.entries
    if chosen.entries > most_entries:
        raise too_large(needed, settings.memory)
    seconds = time.perf_counter() - began
    del graph

    coefficients = kind(parts, chosen.order, equations.terms)
    order = np.concatenate([kept[chosen.order], np.flatnonzero(~in_use)])
    with_errors = assembly + (copies * BYTES_PER_FACTOR_ENTRY + BYTES_PER_INVERSE_ENTRY) * chosen.entries
    elimination = Elimination(order[: len(kept)], order, saved_order is None, seconds, needed, with_errors)
    factor = engine(coefficients.lower, chosen, settings.threads)
    factor.blocks = coefficients.blocks
    return SparseLikelihood(equations, coefficients, factor, elimination)


def _among_kept(order: Ints, in_use: Mask) -> Ints:
    """Other constraints may have brought more substitutes, or fewer, than the order was saved with."""
    order = np.concatenate([order[order < len(in_use)], np.arange(len(order), len(in_use))])
    return (np.cumsum(in_use) - 1)[order[in_use[order]]]


def _sires(equations: Equations) -> Mask:
    is_chosen = np.zeros(len(equations.in_use), bool)
    for term in equations.terms:
        if parents := term.structure and term.structure.parents:
            offspring = np.bincount(np.concatenate([parents.sire, parents.dam]) + 1, minlength=len(term.index) + 1)[1:]
            is_chosen[term.index[offspring > MANY_OFFSPRING]] = True
    return is_chosen


def bundles_of(design: Design | None, size: int) -> Ints:
    """Numbers so many equations. Those of one animal or level share a number, unless their matrix keeps them apart."""
    if design is None:
        return np.arange(size)
    structures = {
        effect: term.structure if term.form.links.all() else effect
        for term in design.random_terms.values()
        for effect in term.effects
    }
    result, taken = np.empty(size, np.int64), 0
    first_of: dict[object, int] = {}
    for effect in design.effects:
        key = structures.get(effect) or (effect.kind in FIXED, effect.classes or effect.covariate)
        if key not in first_of:
            first_of[key] = taken
            taken += len(effect.classes.labels) if effect.classes else 100
        result[effect.equations] = first_of[key] + effect.codes
    result[design.equations :] = taken + np.arange(size - design.equations)
    return result
