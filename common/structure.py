"""How the levels of a random effect covary: what mtdfnrm hands to mtdfrun."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from common.arrays import Floats, Ints
from common.errors import UserError
from common.kinship import Lineage
from common.labels import Labels

if TYPE_CHECKING:
    from scipy import sparse

    from common.genotypes.markers import Markers


@dataclass(frozen=True)
class Triangle:
    """The lower triangle of a symmetric matrix, counted from 0. Repeated positions add up."""

    rows: Ints
    columns: Ints
    values: Floats

    def whole(self, size: int) -> "sparse.csr_array":
        from scipy import sparse  # mtdfnrm and mtdfprep start faster without it

        lower = sparse.csr_array((self.values, (self.rows, self.columns)), (size, size))
        return (lower + sparse.tril(lower, -1).T).tocsr()


@dataclass(frozen=True)
class Parents:
    """u = u[sire] / 2 + dam_share * u[dam] + m, where var(m) is `mendelian`. The first `groups` rows are groups."""

    sire: Ints  # -1 where unknown
    dam: Ints  # or maternal grandsire
    dam_share: float
    groups: int
    generation: Ints  # higher than that of either parent
    inbreeding: Floats
    mendelian: Floats

    @property
    def lineage(self) -> Lineage:
        return Lineage(self.sire, self.dam, self.groups, self.dam_share < 0.5)

    @cached_property
    def oldest_first(self) -> Ints:
        return np.argsort(self.generation, kind="stable")


@dataclass(frozen=True)
class Expansion:
    """K-inverse as the weights of some fixed matrices, and log|K|; each with its slope by the correlation."""

    weights: Floats
    log_det: float
    weight_slopes: Floats
    log_det_slope: float = 0.0
    information: float = 0.0  # tr((K-inverse dK)^2)


class Family(Protocol):
    """Structures that differ by one correlation, which is to be estimated."""

    @property
    def parts(self) -> list[Triangle]: ...

    def expansion(self, correlation: float) -> Expansion: ...


@dataclass(frozen=True)
class LowRank:
    """UU' + a diagonal."""

    rank: int
    rows: Callable[[slice], Floats]  # of U
    left: Floats


class Addition(Protocol):
    """A dense symmetric block that is added to a sparse inverse."""

    @property
    def levels(self) -> Ints: ...

    @property
    def matrix(self) -> Floats:
        """Formed only when asked for."""

    def times(self, values: Floats) -> Floats: ...

    def diagonal(self) -> Floats:
        """Near enough to precondition with."""

    def low_rank(self) -> LowRank | None:
        """Roughly the variance of its levels, if `matrix` is not to be formed."""


@dataclass(frozen=True)
class Backsolving:
    """Marker effects from the values u of some levels: share x Z' K^-1 u, where K is the variance of those levels."""

    markers: "Markers"
    samples: Ints  # the rows of the markers
    levels: Ints
    share: float
    solve: Callable[[Floats], Floats]
    is_variance: bool  # else K is not quite their variance in the model


@dataclass(frozen=True)
class Population:
    """The IDs that a record may name, and the levels that each stands for."""

    ids: Labels
    where: str  # completes "an ID that is not in ..."
    groups: int = 0
    levels: Labels | None = None  # where they are not the IDs themselves
    carried: Ints | None = None  # then the two levels of each ID
    is_partial: bool = False  # so records of other IDs are expected, and are left out


@dataclass(frozen=True, eq=False)
class Structure:
    """A matrix K between levels, given by its inverse: sparse elements, and perhaps a dense `addition`.

    With `markers` it is their G instead, which has no inverse and no elements.
    """

    name: str  # for messages
    levels: Labels
    elements: Triangle  # of the inverse
    log_det: float  # of K
    variances: Floats  # the diagonal of K; NaN where it is not known
    parents: Parents | None = None
    is_users: bool = False  # so its elements need not follow from `parents`
    checked: bool = True  # else it may not be positive definite, and `log_det` is only a claim, or 0
    remedy: str = ""  # for a fault in it
    family: Family | None = None
    correlation: float | None = None  # that these elements are for, if it has one
    base_variance: float = 1.0  # of the effect on a typical record, for a variance component of 1
    magnitude: float = 1.0  # of the diagonal of K, where that is far from 1; a search measures its variance by it
    is_singular: bool = False  # but for a trace of variance, so that its levels cannot be drawn one at a time
    addition: Addition | None = None
    markers: "Markers | None" = None
    backsolving: Backsolving | None = None
    recipe: str = ""  # the settings that it was made with

    @property
    def size(self) -> int:
        return len(self.levels)

    @property
    def groups(self) -> int:
        """The first levels, which are fixed effects."""
        return self.parents.groups if self.parents else 0

    @cached_property
    def inverse(self) -> "sparse.csr_array":
        return self.elements.whole(self.size)

    @cached_property
    def parts(self) -> "list[sparse.csr_array]":
        return [part.whole(self.size) for part in self.family.parts] if self.family else [self.inverse]

    def products(self, values: Floats) -> list[Floats]:
        """Each part of the inverse times levels x columns."""
        products = [part @ values for part in self.parts]
        if self.addition:
            products[0][self.addition.levels] += self.addition.times(values[self.addition.levels])
        return products

    def with_addition(self, matrix: "sparse.csr_array") -> "sparse.csr_array":
        """Element by element, for a method that is dense anyway."""
        if self.addition is None:
            return matrix
        rows, columns = np.tril_indices(len(levels := self.addition.levels))
        one, other = levels[rows], levels[columns]
        return matrix + Triangle(
            np.maximum(one, other), np.minimum(one, other), self.addition.matrix[rows, columns]
        ).whole(self.size)

    def expansion(self, correlation: float | None) -> Expansion:
        if self.family is None or correlation is None:
            return Expansion(np.ones(1), self.log_det, np.zeros(1))
        return self.family.expansion(correlation)

    def weighted(self, weights: Floats) -> "sparse.csr_array":
        """The sum of the parts, each times its weight."""
        if self.family is None and weights[0] == 1:
            return self.inverse
        first, *rest = (weight * part for weight, part in zip(weights, self.parts))
        return sum(rest, first)

    def error(self, cause: str) -> UserError:
        return UserError(f"{self.name} {cause}. {self.remedy}".strip())
