"""Gives the coefficients of a random regression a well-conditioned basis, and maps results back to the stated one.

An intercept and a slope on a calendar year are nearly the same column, and their matrix is nearly singular. The engine
therefore works on what each column adds to those before it. With the stated columns Z and a unit triangular B, the
working columns are ZB, the stated effects are Bu and their matrix is BGB'. The likelihood is the same.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from common.arrays import Floats, Ints, Mask
from common.design import Design
from common.terms.covariance import RandomTerm
from mtdfrun.equations.moments import unabsorbed
from mtdfrun.equations.parameters import NEXT_TO_NOTHING, Space, smallest_correlation_eigenvalue
from mtdfrun.equations.starting_values import suggest, with_suggested_rows

# Smallest eigenvalues of the cosines among a level's columns.
WELL_CONDITIONED = 0.3  # from here on the stated basis is kept
SEARCHABLE = 1e-4  # below it a search in the stated basis cannot show a maximum
DIGITS_LOST = 1e-9  # below it the stated matrix, though right, no longer holds the fit to seven digits
DEPENDENT = 1e-9  # share of a column's length that must be its own
USABLE_START, FAR_TOO_LARGE = 1e-7, 1e4
CENTRE = "Centre the covariate: subtract a usual value from it, or write it with poly() or leg()."


def conditioned(space: Space, suggested: Mapping[str, Mask], is_estimated: bool = True) -> Space:
    """The space on a working design. `suggested` marks the rows whose starting values the user did not give."""
    design, start = space.design, dict(space.start)
    for name, layout in space.design.random_terms.items():
        if not layout.form.takes_any_basis or not (
            groups := [
                rows for rows in _mixable_rows(space, name) if _condition(design, layout, rows) < WELL_CONDITIONED
            ]
        ):
            continue
        working = _rebased(design, name, groups)
        is_free, term = space.is_free(name), working.random_terms[name]
        matrix = term.working(start[name])
        if is_estimated and is_free[np.concatenate(groups)].any():
            replaced = suggested.get(name, np.zeros(len(matrix), bool)) | _unusable(
                matrix, suggest(working, term), groups
            )
            replaced &= (is_free == (start[name] != 0)).all(axis=1) | (name in space.forms)
            matrix = with_suggested_rows(matrix, suggest(working, term) * is_free, replaced)
        elif smallest_correlation_eigenvalue(matrix) < smallest_correlation_eigenvalue(start[name]):
            continue
        design, start[name] = working, np.where((matrix == 0) & is_free, NEXT_TO_NOTHING * start[name], matrix)
    return Space(design, start, space.held)


def is_rebased(design: Design) -> bool:
    return any(layout.basis is not None for layout in design.covariances.values())


def _mixable_rows(space: Space, name: str) -> Iterator[Ints]:
    """Finds the rows of one trait and column whose elements are zero, held or free alike, as any basis leaves them."""
    layout, groups = space.design.random_terms[name], dict[object, list[int]]()
    status = (layout.form.links if name in space.forms else space.start[name] != 0).astype(int) + space.is_free(name)
    for k, effect in enumerate(layout.effects):
        if status[k, k]:
            groups.setdefault((effect.trait, effect.classes, status[k].tobytes()), []).append(k)
    return (np.array(rows) for rows in groups.values() if len(rows) > 1)


def _columns(design: Design, layout: RandomTerm, rows: Ints) -> Floats:
    effects = (layout.effects[k] for k in rows)
    return np.array([effect.covariate.values if effect.covariate else np.ones(len(design.lines)) for effect in effects])


def _condition(design: Design, layout: RandomTerm, rows: Ints) -> float:
    columns = _columns(design, layout, rows)[:, design.valid(layout.traits[rows[0]])]
    columns /= np.linalg.norm(columns, axis=1, keepdims=True).clip(1e-300)
    return float(np.linalg.svd(columns, compute_uv=False)[-1] ** 2)


def _rebased(design: Design, name: str, groups: list[Ints]) -> Design:
    layout = design.random_terms[name]
    effects, basis = list(layout.effects), np.eye(len(layout.effects))
    for rows in groups:
        columns = _columns(design, layout, rows)
        basis[np.ix_(rows, rows)] = _orthogonalise(columns, design.valid(layout.traits[rows[0]]))
        for k, values in zip(rows[1:], columns[1:]):
            effects[k] = effects[k].with_values(values)
    renewed = dict(zip(layout.effects, effects))
    return replace(
        design,
        effects=tuple(renewed.get(effect, effect) for effect in design.effects),
        covariances={**design.covariances, name: replace(layout, effects=tuple(effects), basis=basis)},
    )


def _orthogonalise(columns: Floats, valid: Mask) -> Floats:
    """Orthogonalises in place, by Gram and Schmidt, twice, and returns B. A dependent column stays as it is."""
    basis, independent = np.eye(len(columns)), list[int]()
    for k in range(len(columns)):
        values, weights = columns[k].copy(), basis[:, k].copy()
        for j in independent * 2:
            share = values[valid] @ columns[j, valid] / (columns[j, valid] @ columns[j, valid])
            values, weights = values - share * columns[j], weights - share * basis[:, j]
        if np.linalg.norm(values[valid]) > DEPENDENT * np.linalg.norm(columns[k, valid]):
            columns[k], basis[:, k] = values, weights
            independent.append(k)
    return basis


def _unusable(matrix: Floats, suggestion: Floats, groups: list[Ints]) -> Mask:
    """Plain starting values on the stated scale can be singular or enormous on the working one."""
    is_chosen = np.zeros(len(matrix), bool)
    for rows in groups:
        block = matrix[np.ix_(rows, rows)]
        is_enormous = (block.diagonal() > FAR_TOO_LARGE * suggestion.diagonal()[rows]).any()
        is_chosen[rows] = is_enormous or smallest_correlation_eigenvalue(block) < USABLE_START
    return is_chosen


def unsearchable(space: Space) -> list[str]:
    """The estimated coefficients that had to stay in a basis where no maximum can be shown."""
    changes = []
    for block in space.blocks:
        layout = space.design.random_terms.get(block.matrix)
        if layout and space.is_free(block.matrix)[block.members].any():
            by_level = dict[object, list[int]]()
            for k in block.members.tolist():
                by_level.setdefault((layout.effects[k].trait, layout.effects[k].classes), []).append(k)
            for rows in (np.array(rows) for rows in by_level.values() if len(rows) > 1):
                if _condition(space.design, layout, rows) < SEARCHABLE:
                    changes.append(f"{layout.title} coefficients {', '.join(layout.labels[k] for k in rows)}")
            for k in (k for k in block.members if unabsorbed(space.design, layout.effects[k]) < DIGITS_LOST):
                changes.append(f"{layout.title} coefficient {layout.labels[k]} and the fixed effect of its levels")
    return changes


def precision_warnings(design: Design) -> Iterator[str]:
    for name, layout in design.random_terms.items():
        if layout.basis is not None:
            lengths = [
                np.linalg.norm(_columns(design, layout, np.array([k]))[0, design.valid(trait)])
                for k, trait in enumerate(layout.traits)
            ]
            if np.abs(layout.basis * np.divide.outer(lengths, np.maximum(lengths, 1e-300))).max() ** -2 < DIGITS_LOST:
                yield (
                    f"a covariate of {name} lies so far from 0 that the printed matrix, though right, has too few "
                    f"digits to compute with. The curves are not affected. {CENTRE}"
                )


def rebased_equations(design: Design) -> Iterator[tuple[Ints, Floats]]:
    """Gives each set of mixed coefficients as its equations, levels x coefficients, and its part of B."""
    for layout in design.random_terms.values():
        if layout.basis is None:
            continue
        mixed = dict[object, list[int]]()
        for k in np.flatnonzero(np.count_nonzero(layout.basis + layout.basis.T, axis=1) > 1).tolist():
            mixed.setdefault((layout.effects[k].trait, layout.effects[k].classes), []).append(k)
        for rows in mixed.values():
            index = np.arange(layout.effects[rows[0]].size)[:, None] + [layout.effects[k].first for k in rows]
            yield index, layout.basis[np.ix_(rows, rows)]


def stated_solutions(design: Design, solutions: Floats) -> Floats:
    return _mapped(design, solutions, lambda basis: basis.T)


def working_solutions(design: Design, solutions: Floats) -> Floats:
    return _mapped(design, solutions, lambda basis: np.linalg.inv(basis).T)


def working_weights(design: Design, weights: Floats) -> Floats:
    """Turns the weights of a sum of the stated solutions into those of the working solutions."""
    return _mapped(design, weights, lambda basis: basis)


def _mapped(design: Design, vector: Floats, factor: Callable[[Floats], Floats]) -> Floats:
    parts = list(rebased_equations(design))
    result = vector.copy() if parts else vector
    for index, basis in parts:
        result[index] = vector[index] @ factor(basis)
    return result


def stated_variances(design: Design, variances: Floats, error_blocks: Callable[[Ints], Floats]) -> Floats:
    """The error variances of the stated solutions, from those of the working ones and each level's block."""
    parts = list(rebased_equations(design))
    result = variances.copy() if parts else variances
    for index, basis in parts:
        result[index] = np.einsum("ia,lab,ib->li", basis, error_blocks(index), basis)
    return result
