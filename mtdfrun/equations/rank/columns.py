"""The fixed columns [X ZQ] of one trait: its covariates, its levels and its genetic groups."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from common.arrays import Floats, Ints, Mask
from common.design import Design
from common.terms.effects import FIXED, Effect, Kind
from mtdfrun.equations.building import design_rows
from mtdfrun.equations.groups import from_free_groups, tied_groups, to_free_groups

ROWS_AT_A_TIME = 500_000
VALUES_AT_A_TIME = 20_000_000
FEW_SLOPES = 100  # nested in one class; more would fill the factor if they were put last


class FixedColumns:
    """The fixed columns on some lines of a trait. They are in the order of their equations, so the groups are last.

    A group that its structure ties has a column of zeros, and needs no constraint.
    """

    def __init__(self, design: Design, trait: int, rows: Ints) -> None:
        self.design, self.rows = design, rows
        self.fixed, self.grouped = design.of_kind(*FIXED, trait=trait), design.grouped_effects(trait)
        spans = [np.arange(effect.first, effect.equations.stop) for effect in self.fixed]
        self.before_groups = sum(map(len, spans))
        spans += [effect.first + np.arange(structure.groups) for effect, structure in self.grouped]
        self.equations = np.concatenate([np.zeros(0, int), *spans])
        self.is_group = np.arange(len(self.equations)) >= self.before_groups
        self.is_tied = np.concatenate(
            [self.is_group[: self.before_groups], *(tied_groups(its) for _, its in self.grouped)]
        )
        self.is_covariate = self._of_effects([effect.kind == Kind.COVARIATE for effect in self.fixed])
        self.is_intercept = self.equations == design.traits[trait].intercept
        self.is_dense = self.is_intercept | (
            self.is_covariate & self._of_effects([e.size <= FEW_SLOPES for e in self.fixed])
        )

    def __len__(self) -> int:
        return len(self.equations)

    def _of_effects(self, flags: list[bool]) -> Mask:
        is_chosen = np.zeros(len(self), bool)
        is_chosen[: self.before_groups] = np.repeat(flags, [effect.size for effect in self.fixed]) if flags else False
        return is_chosen

    @cached_property
    def products(self) -> sparse.csr_array:
        whole = sparse.csr_array((self.design.equations,) * 2)
        for _, part in self._parts():
            whole += part.T @ part
        fixed = self.equations[: self.before_groups]
        among_fixed = whole[fixed][:, fixed]
        if not self.grouped:
            return among_fixed
        border = sparse.hstack(list(self._group_products(whole, fixed)), format="csr")
        return sparse.hstack([sparse.vstack([among_fixed, border[: len(fixed)].T]), border], format="csr")

    def _group_products(self, whole: sparse.csr_array, fixed: Ints) -> Iterator[sparse.csr_array]:
        """[X ZQ]' ZQ, a few groups at a time, since Q is dense."""
        for effect, structure in self.grouped:
            incidence, step = whole[:, effect.equations], max(VALUES_AT_A_TIME // structure.size, 1)
            with_fixed, with_grouped = (
                incidence[fixed],
                [(incidence[effect.equations], its) for effect, its in self.grouped],
            )
            for start in range(0, structure.groups, step):
                shares = from_free_groups(
                    structure, np.eye(structure.groups, min(step, structure.groups - start), -start)
                )
                parts = [with_fixed @ shares, *(to_free_groups(its, part @ shares) for part, its in with_grouped)]
                yield sparse.csr_array(np.vstack(parts))

    def times(self, weights: Floats) -> Floats:
        by_equation = np.zeros(self.design.equations)
        by_equation[self.equations] = weights
        for effect, structure in self.grouped:
            of_effect = by_equation[effect.equations]
            of_effect[:] = from_free_groups(structure, of_effect[: structure.groups, None])[:, 0]
        return np.concatenate([part @ by_equation for _, part in self._parts()])

    def transposed_times(self, values: Floats) -> Floats:
        by_equation = np.zeros(self.design.equations)
        for rows, part in self._parts():
            by_equation += part.T @ values[rows]
        for effect, structure in self.grouped:
            of_effect = by_equation[effect.equations]
            of_effect[: structure.groups] = to_free_groups(structure, of_effect[:, None])[:, 0]
        return by_equation[self.equations]

    def effect_and_power(self, column: int) -> tuple[Effect, int]:
        effect = self.design.effect_of(int(self.equations[column]))
        return effect, 1 if effect.classes else int(self.equations[column]) - effect.first + 1

    def _parts(self) -> Iterator[tuple[slice, sparse.csr_array]]:
        """Made again each time where keeping them would take much memory."""
        yield slice(ROWS_AT_A_TIME), self._first_part
        for start in range(ROWS_AT_A_TIME, len(self.rows), ROWS_AT_A_TIME):
            yield (rows := slice(start, start + ROWS_AT_A_TIME)), self._part(rows)

    @cached_property
    def _first_part(self) -> sparse.csr_array:
        return self._part(slice(ROWS_AT_A_TIME))

    def _part(self, rows: slice) -> sparse.csr_array:
        return design_rows(self.design, self.fixed + [effect for effect, _ in self.grouped], self.rows[rows])
