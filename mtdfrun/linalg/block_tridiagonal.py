"""Symmetric matrices of three diagonals of blocks. Reducing a dense one to these takes only products of matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import blas, lapack

from common.arrays import Floats
from mtdfrun.linalg.dense import by_root, cholesky

WIDTH = 64


@dataclass(frozen=True)
class BlockTridiagonal:
    on: Sequence[Floats]
    below: Sequence[Floats]

    def split(self, columns: Floats) -> list[Floats]:
        """Returns views of the rows of each block."""
        return [columns[a:b] for a, b in pairwise(accumulate(map(len, self.on), initial=0))]

    def times(self, columns: Floats) -> Floats:
        parts = self.split(columns)
        product = [block @ part for block, part in zip(self.on, parts)]
        for k, block in enumerate(self.below):
            product[k + 1] += block @ parts[k]
            product[k] += block.T @ parts[k + 1]
        return np.vstack(product)

    def trace(self) -> float:
        return float(sum(map(np.trace, self.on)))

    def trace_with(self, other: "BlockTridiagonal") -> float:
        return float(sum(map(np.vdot, self.on, other.on)) + 2 * sum(map(np.vdot, self.below, other.below)))


def reduced(whole: Floats, columns: Floats) -> tuple[BlockTridiagonal, Floats]:
    """Returns T and Q'columns, where QTQ' is the symmetric `whole`, which is overwritten."""
    on: list[Floats] = []
    below: list[Floats] = []
    rest, columns = np.asfortranarray(whole.T), columns.copy()
    while True:
        first = np.tril(rest[:WIDTH, :WIDTH])
        on.append(first + np.tril(first, -1).T)
        if (size := len(rest) - WIDTH) <= 0:
            return BlockTridiagonal(on, below), columns
        count = min(size, WIDTH)
        panel, triangle, _ = lapack.dgeqrt(count, rest[WIDTH:, :WIDTH])  # its Q is I - reflectors triangle reflectors'
        below.append(np.triu(panel[:count]))
        reflectors = np.asfortranarray(np.tril(panel[:, :count], -1) + np.eye(size, count))
        scaled, rest = blas.dtrmm(1.0, triangle, reflectors, side=1), _without_first_block(rest)
        columns[-size:] -= blas.dgemm(1.0, reflectors, blas.dgemm(1.0, scaled, columns[-size:], trans_a=True))
        moved = blas.dsymm(1.0, rest, scaled, lower=True)
        moved = blas.dgemm(-0.5, reflectors, blas.dgemm(1.0, scaled, moved, trans_a=True), 1.0, moved, overwrite_c=True)
        rest = blas.dsyr2k(-1.0, reflectors, moved, 1.0, rest, lower=True, overwrite_c=True)


def _without_first_block(matrix: Floats) -> Floats:
    """Moves the rest of the lower triangle to the front of the same memory, as BLAS is only given whole arrays."""
    size = len(matrix) - WIDTH
    rest = matrix.ravel("F")[: size * size].reshape((size, size), order="F")
    for k in range(0, size, WIDTH // 4):
        rest[k:, k : k + WIDTH // 4] = matrix[WIDTH + k :, WIDTH + k : WIDTH + k + WIDTH // 4]
    return rest


class ShiftedFactor:
    """The Cholesky factor of scale x T + shift x I."""

    def __init__(self, matrix: BlockTridiagonal, scale: float, shift: float) -> None:
        self.matrix, self.log_det = matrix, 0.0
        self.roots: list[Floats] = []
        self.beside: list[Floats] = []  # the transposes of the blocks below the roots
        for k, block in enumerate(matrix.on):
            left = scale * block + shift * np.eye(len(block))
            if k:
                self.beside.append(by_root(self.roots[-1], scale * matrix.below[k - 1].T))
                left -= self.beside[-1].T @ self.beside[-1]
            root, log_det = cholesky(left)
            self.roots.append(root)
            self.log_det += log_det

    def solve(self, columns: Floats) -> Floats:
        parts = self.matrix.split(solution := columns.copy())
        for k, root in enumerate(self.roots):
            parts[k][:] = by_root(root, parts[k] - (self.beside[k - 1].T @ parts[k - 1] if k else 0))
        for k, root in reversed(list(enumerate(self.roots))):
            later = self.beside[k] @ parts[k + 1] if k < len(self.beside) else 0
            parts[k][:] = by_root(root, parts[k] - later, transposed=True)
        return solution

    def selected_inverse(self) -> BlockTridiagonal:
        """Returns the blocks of the inverse that stand where the matrix has its own."""
        on = [(inverse := by_root(root, np.eye(len(root)))).T @ inverse for root in self.roots]
        below = []
        for k in reversed(range(len(self.beside))):
            regression = by_root(self.roots[k], self.beside[k], transposed=True)
            below.append(-on[k + 1] @ regression.T)
            on[k] -= regression @ below[-1]
        return BlockTridiagonal(on, below[::-1])
