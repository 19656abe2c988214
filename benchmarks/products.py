"""Products with packed genotypes, beside float32 BLAS on the unpacked matrix and on the same cores."""

from functools import partial

import numpy as np

from benchmarks.measure import best_times, show
from common.genotypes.markers import Markers
from common.genotypes.packed import CODE_OF_COPIES, Genotypes, MarkerMap, pack
from common.labels import Labels
from common.machine.resources import available_cores

ANIMALS, MARKERS, DISTINCT = 50_000, 10_000, 500


def markers_with(missing: float) -> Markers:
    """The time does not depend on the genotypes, so a few markers are repeated."""
    random = np.random.default_rng(0)
    copies = np.where(random.random((DISTINCT, ANIMALS)) < missing, 3, random.binomial(2, 0.3, (DISTINCT, ANIMALS)))
    packed = np.tile(pack(CODE_OF_COPIES[copies]), (MARKERS // DISTINCT, 1))
    genotypes = Genotypes("", Labels(np.arange(1, ANIMALS + 1)), MarkerMap.of([""] * MARKERS), packed)
    return Markers(genotypes, np.arange(MARKERS), genotypes.frequencies, threads=available_cores())


if __name__ == "__main__":
    for missing in (0, 0.01):
        markers = markers_with(missing)
        transposed = markers.unpacked(slice(None), np.arange(ANIMALS), np.float32)
        print(f"{ANIMALS} animals and {MARKERS} markers, {missing:.0%} missing")
        for columns, target in ((1, 4), (8, 1)):
            for name, ours, matrix in (
                ("Zv", markers.times, transposed.T),
                ("Z'v", markers.transposed_times, transposed),
            ):
                values = np.random.default_rng(0).standard_normal((matrix.shape[1], columns))
                single = values.astype(np.float32).squeeze()
                (own,) = best_times(partial(ours, values), repeats=8)
                bare = min(best_times(partial(np.matmul, matrix, single), partial(np.matmul, single.T, matrix.T)))
                show(f"{name}, {columns} vector(s): BLAS / ours ({own * 1e3:.0f} ms)", bare / own, least=target)
