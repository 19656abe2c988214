"""Finds the equations to set to zero. They do not depend on the (co)variances.

Random effects have full rank, so dependencies lie among the columns [X ZQ] of each trait: its
covariates, fixed levels and genetic groups. Kachman's rule on their cross-products finds them.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from common.arrays import Ints, Mask
from common.files.model import GENETIC, Effect, Kind, Model
from common.files.records import Records
from mtdfrun.design import design_rows
from mtdfrun.pivots import factor_within
from mtdfrun.relationships import Relationships

TOLERANCE = 1e-9
NATURAL_ORDER_UP_TO = 1000  # equations of a trait: the zeroed level is then the last of the later effect
ROWS_AT_A_TIME = 500_000
VALUES_AT_A_TIME = 20_000_000


@dataclass(frozen=True)
class Constraints:
    by_user: Ints
    automatic: Ints
    excess: int = 0  # constraints by the user that remove no dependency, and so change the model
    log_det_shift: float = 0.0  # makes log|C| what the automatic constraints alone would give

    @property
    def zeroed(self) -> Ints:
        return np.union1d(self.by_user, self.automatic)


def find_constraints(
    model: Model, records: Records, relationships: Relationships, by_user: Collection[int], memory: float
) -> Constraints:
    imposed = np.array(sorted(by_user), int)
    automatic, excess, shift = [np.zeros(0, int)], 0, 0.0
    for trait in range(len(model.traits)):
        equations, products, levels = _cross_products(model, records, relationships, trait)
        if len(equations) == 0:
            continue
        dependent, log_det = _dependent(products, levels, memory)
        if (own := np.isin(equations, imposed)).any():
            keep = sparse.diags_array((~own).astype(float))
            constrained, constrained_log_det = _dependent(keep @ products @ keep, levels, memory)
            lost = int(constrained.sum() - dependent.sum())
            excess, shift = excess + lost, shift + (0.0 if lost else log_det - constrained_log_det)
            dependent = constrained & ~own
        automatic.append(equations[dependent])
    return Constraints(imposed, np.sort(np.concatenate(automatic)), excess, shift)


def _cross_products(
    model: Model, records: Records, relationships: Relationships, trait: int
) -> tuple[Ints, sparse.csr_array, int]:
    """The trait's fixed equations, their cross-products, and how many of them come before the groups."""
    fixed = [e for e in model.of_kind(Kind.COVARIATE, Kind.FIXED) if e.trait == trait]
    genetic = [e for e in model.of_kind(*GENETIC) if e.trait == trait and relationships.groups]
    equations = np.array([k for e in fixed for k in range(e.first, e.equations.stop)], int)
    rows = np.flatnonzero(records.valid(trait))
    products = sparse.csr_array((model.equations, model.equations))
    for start in range(0, len(rows), ROWS_AT_A_TIME):
        part = design_rows(model, records, fixed + genetic, rows[start : start + ROWS_AT_A_TIME])
        products += part.T @ part
    among_fixed = products[equations][:, equations]
    if not genetic:
        return equations, among_fixed, len(equations)
    border = _group_products(products, equations, genetic, relationships)
    whole = sparse.hstack([sparse.vstack([among_fixed, border[: len(equations)].T]), border], format="csr")
    groups = [np.arange(e.first, e.first + relationships.groups) for e in genetic]
    return np.concatenate([equations, *groups]), whole, len(equations)


def _group_products(
    products: sparse.csr_array, fixed: Ints, genetic: list[Effect], relationships: Relationships
) -> sparse.csr_array:
    """[X ZQ]' ZQ, a few groups at a time, since Q is dense."""
    step, columns = max(VALUES_AT_A_TIME // relationships.size, 1), []
    for effect in genetic:
        own = products[:, effect.equations]
        with_fixed, with_genetic = own[fixed], [own[other.equations] for other in genetic]
        for start in range(0, relationships.groups, step):
            shares = relationships.from_groups(
                np.eye(relationships.groups, min(step, relationships.groups - start), -start)
            )
            parts = [with_fixed @ shares, *(relationships.to_groups(part @ shares) for part in with_genetic)]
            columns.append(sparse.csr_array(np.vstack(parts)))
    return sparse.hstack(columns, format="csr")


def _dependent(products: sparse.csr_array, levels: int, memory: float) -> tuple[Mask, float]:
    """The zero pivots, and the log determinant of the rest. Groups come last, so they are zeroed before levels."""
    factor = factor_within(products, levels if levels > NATURAL_ORDER_UP_TO else 0, memory, bytes_per_entry=12)
    pivots = np.empty(products.shape[0])
    pivots[factor.ordering.order] = factor.pivots(factor.lower.data, TOLERANCE)
    return pivots == 0, 2 * float(np.log(pivots[pivots > 0]).sum())
