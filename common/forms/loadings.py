"""What the forms LL' and LL' + a diagonal have in common.

No loading is fixed at zero. L is then free to rotate, which a search takes in its stride, where a zero in a row that
hardly loads would slow it down. Loadings are reported on principal axes (Smith, Cullis and Thompson 2001).
"""

from itertools import combinations
from math import comb

import numpy as np

from common.arrays import Floats
from common.forms.form import Coordinate, ParametricForm

WEAK, VANISHED = 0.05, 1e-2  # the root mean square loading of a factor, in standard deviations of its rows


class LoadingsForm(ParametricForm):
    """The coordinates are the loadings, row by row, and then any specific variances."""

    takes_order = True

    @property
    def coordinates(self) -> list[Coordinate]:
        return [
            Coordinate(f"loading of {label} on factor {factor + 1}", (row,))
            for row, label in enumerate(self.labels)
            for factor in range(self.order)
        ]

    @property
    def count(self) -> int:
        return len(self.coordinates) - comb(self.order, 2)

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Returns the loadings, as rows x factors, and the specific variances, of which there may be none."""
        return values[: self.size * self.order].reshape(self.size, self.order), values[self.size * self.order :]

    def matrix(self, values: Floats) -> Floats:
        loadings, specific = self.split(values)
        common = loadings @ loadings.T
        return (common + common.T) / 2 + (np.diag(specific) if len(specific) else 0.0)

    def principal_loadings(self, matrix: Floats, deviations: Floats) -> Floats:
        """Returns the loadings on the leading eigenvectors of the matrix in units of these deviations."""
        roots, axes = np.linalg.eigh(matrix / np.outer(deviations, deviations).clip(1e-300))
        return deviations[:, None] * (axes * np.sqrt(roots.clip(0)))[:, ::-1][:, : self.order]

    def idle_directions(self, values: Floats) -> Floats:
        loadings, pairs = self.split(values)[0], list(combinations(range(self.order), 2))
        directions = np.zeros((len(pairs), len(values)))
        for direction, (first, second) in zip(directions, pairs):
            turn = self.split(direction)[0]
            turn[:, first], turn[:, second] = loadings[:, second], -loadings[:, first]
        return directions

    def damping(self, values: Floats, gradient: Floats, deviations: Floats) -> Floats:
        """Returns the ratio of each factor's gradient to its length, which is 0 at a maximum with all its factors.

        The average information on a factor vanishes with its loadings. The true curvature tends to this ratio.
        """
        loadings, slopes = self.split(values)[0] / deviations[:, None], self.split(gradient)[0] * deviations[:, None]
        _, lengths, axes = np.linalg.svd(loadings, full_matrices=False)
        ratios = np.linalg.norm(slopes @ axes.T, axis=0) / lengths.clip(1e-12)
        block = np.kron(np.diag(deviations**-2.0), axes.T * ratios @ axes)
        return np.pad(block, (0, len(values) - len(block)))

    def searchable(self, values: Floats, is_rough: bool) -> Floats:
        """Gives a factor without loadings some, since its gradient would be zero whatever the data say."""
        values, deviations = values.copy(), np.sqrt(self.matrix(values).diagonal()).clip(1e-150)
        loadings = self.split(values)[0]
        left, lengths, right = np.linalg.svd(loadings / deviations[:, None], full_matrices=False)
        if (is_weak := lengths < WEAK * self.size**0.5).any():
            waves = np.cos(np.outer(np.arange(self.size) + 0.7, np.arange(self.order)) * np.pi / self.size)
            left = np.linalg.qr(np.hstack([left[:, ~is_weak], waves[:, is_weak]]))[0]
            signs = np.where(np.sum(left * (loadings / deviations[:, None] @ right.T), axis=0) < 0, -1, 1)
            loadings[:] = deviations[:, None] * left * signs * np.where(is_weak, 4 * WEAK * self.size**0.5, lengths)
        return values

    def degeneracies(self, values: Floats, deviations: Floats) -> list[str]:
        lengths = np.linalg.svd(self.split(values)[0] / deviations[:, None], compute_uv=False)
        left = int(np.count_nonzero(lengths > VANISHED))
        return [f"needs only {left} of its {self.order} factors"] * (left < self.order)
