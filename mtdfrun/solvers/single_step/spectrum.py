"""A cheap likeness of L'WL, the information of the records on the markers and on the constant, in two levels.

Blocks of neighbouring markers hold their linkage. A few directions over all markers hold what the blocks share: the
mean genotype, and the largest families. Both are taken from a sample of the animals, drawn by their weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from common.arrays import Floats, Ints
from common.structures.marker_form import MarkerForm

BLOCK, SAMPLE, SHARED = 700, 8000, 200  # markers, animals and directions


class Spectrum(NamedTuple):
    """V (diag(values) + shared shared') V', where V has the axes of each block on its diagonal."""

    runs: list[slice]
    axes: list[Floats]
    values: Floats
    shared: Floats

    def turned(self, columns: Floats, back: bool) -> Floats:
        """Returns V' or V times an array with a row for each hidden effect."""
        result = columns.reshape(len(columns), -1).copy()
        for run, axes in zip(self.runs, self.axes):
            result[run] = (axes if back else axes.T) @ result[run].astype(axes.dtype)
        return result.reshape(columns.shape)


def spectrum_of(form: MarkerForm, weights: Floats) -> Spectrum:
    """`weights` are those of the genotyped animals."""
    markers, (chosen, roots) = form.markers, _sample(weights)
    cuts = np.linspace(0, markers.count, -(-markers.count // BLOCK) + 1).astype(int).tolist()
    runs, random = list(map(slice, cuts[:-1], cuts[1:])), np.random.default_rng(0)

    def rows(run: slice) -> Floats:
        block = markers.unpacked(run, form.samples[chosen], np.float32)
        return np.multiply(block, roots, out=block)

    directions = np.column_stack(
        [roots, random.standard_normal((len(roots), min(SHARED, len(roots) // 4)), np.float32)]
    )
    for _ in range(2):  # steps of the power method, beside the mean
        directions = np.linalg.qr(directions)[0]
        directions[:, 1:] = sum((block := rows(run)).T @ (block @ directions[:, 1:]) for run in runs)
    directions = np.linalg.qr(directions)[0]
    axes, values, shared = [], np.zeros(len(form.precisions)), np.zeros((form.first_private, directions.shape[1]))
    for run in runs:
        along = (block := rows(run)) @ directions
        block -= along @ directions.T
        values[run], of_block = eigh(block @ block.T, driver="evd", check_finite=False)
        shared[run] = of_block.T @ along
        axes.append(of_block)
        markers.progress(f"preconditioning: marker {run.stop} of {markers.count}")
    shared[markers.count :] = roots @ directions
    values[form.first_private :] = weights[: len(values) - form.first_private]
    return Spectrum(runs, axes, values.clip(0), shared)


def _sample(weights: Floats) -> tuple[Ints, Floats]:
    """Takes animals at even steps along their chances. Returns them, with the roots of the weights they stand for."""
    chances = weights / weights.sum()
    for _ in range(20):
        chances = np.minimum(chances * SAMPLE / chances.sum(), 1)
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    return chosen, np.sqrt(weights[chosen] / chances[chosen]).astype(np.float32)
