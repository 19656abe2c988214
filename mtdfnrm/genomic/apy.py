"""The inverse of G after blending and tuning, with the other animals regressed on a core (APY). All may be core.

This is the algorithm for proven and young of Misztal, Legarra and Aguilar (2014).
With Gcc = LL' and U = Gnc L^-T, an animal outside the core keeps the variance m = g - |u|^2 of its own.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from common.arrays import Floats, Ints
from common.errors import DataError
from common.genotypes.markers import Markers
from common.structures.ancestry import Ancestry
from common.structures.marker_form import Mixture
from mtdfnrm.genomic import kernels
from mtdfnrm.genomic.blending import indefinite_by_tuning

SINGULAR = 1e-6  # share of an animal's variance that those before it leave
BLENDED = 1e-4  # a share of A22 or of the diagonal with which an untuned G has an inverse
SINGLE_FROM = 20_000_000  # elements of U, from which it is kept in float32


def bytes_per_element(core: int, animals: int) -> int:
    return 4 if core * (animals - core) >= SINGLE_FROM else 8


class Apy:
    """The first `core` of the samples are the core."""

    def __init__(self, markers: Markers, samples: Ints, core: int, ancestry: Ancestry, mixed: Mixture) -> None:
        self.markers, self.samples, self.core, self.mixture = markers, samples, core, mixed
        self.variances = markers.diagonal[samples]
        mixed.into(self.variances, ancestry.diagonal)
        self.variances += mixed.diagonal
        among_core = markers.relationships(samples[:core])
        self.rows = np.empty((len(samples) - core, core), f"f{bytes_per_element(core, len(samples))}")
        for run, columns in ancestry.columns(core):
            mixed.into(among_core[run], columns[:core].T)
            self.rows[:, run] = columns[core:]
            markers.progress(f"building A22: column {run.stop} of {core}")
        among_core[np.diag_indices(core)] += mixed.diagonal
        self.root, failed_at = lapack.dpotrf(among_core.T, lower=True, overwrite_a=True)
        left = self.root.diagonal() ** 2
        self._require_own_variance(np.append(left[: failed_at - 1], 0.0) if failed_at else left, 0)
        self.left = self.variances[core:].copy()
        for run, rows in markers.relationships_with(samples[:core], samples[core:]):
            mixed.into(rows, self.rows[run].astype(float))
            self.rows[run] = rows = blas.dtrsm(1.0, self.root, rows.T, lower=True, overwrite_b=True).T
            self.left[run] -= np.einsum("ij,ij->i", rows, rows)
        self._require_own_variance(self.left, core)
        self.log_det = float(np.log(left).sum() + np.log(self.left).sum())

    def times(self, values: Floats) -> Floats:
        """G^-1 v, in one pass over U."""
        core = np.ascontiguousarray(self._by_root(values[: self.core], "N").T)
        others, threads = values[self.core :].copy(), self.markers.threads
        cuts, back = np.arange(threads + 1) * len(others) // threads, np.zeros((threads, *core.shape))

        def work(k: int) -> None:
            run = slice(cuts[k], cuts[k + 1])
            kernels.through_rows(self.rows[run], self.left[run], core, others[run], back[k])

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, range(threads)))
        return np.vstack([self._by_root((core - back.sum(axis=0)).T, "T"), others])

    def of_core(self, values: Floats) -> Floats:
        """Gcc^-1 v."""
        return self._by_root(self._by_root(values, "N"), "T")

    def diagonal(self) -> Floats:
        """Returns the diagonal of G^-1. In the core it is estimated from a sample of the other animals."""
        inverse_root = lapack.dtrtri(self.root, lower=True)[0]
        of_core = np.einsum("ij,ij->j", inverse_root, inverse_root)
        if len(self.left):
            some = slice(None, None, len(self.left) // 2000 + 1)
            regressions = self.rows[some] @ inverse_root
            of_core += len(self.left) * np.mean(regressions**2 / self.left[some, None], axis=0)
        return np.concatenate([of_core, 1 / self.left])

    def lower_triangle(self) -> Floats:
        """Returns the lower triangle of G^-1, in Fortran's order."""
        of_core = lapack.dpotri(self.root, lower=True)[0]
        if len(self.left) == 0:
            return of_core
        core, whole = self.core, np.zeros((len(self.samples),) * 2, order="F")
        regressions = self._by_root(self.rows.T.astype(float), "T") / np.sqrt(self.left)
        whole[:core, :core] = blas.dsyrk(1.0, regressions, 1.0, of_core, lower=True, overwrite_c=True)
        whole[core:, :core] = -(regressions / np.sqrt(self.left)).T
        np.fill_diagonal(whole[core:, core:], 1 / self.left)
        return whole

    def _by_root(self, values: Floats, transposed: str) -> Floats:
        return solve_triangular(self.root, values, transposed, lower=True, check_finite=False)

    def _require_own_variance(self, left: Floats, first: int) -> None:
        if len(weak := np.flatnonzero(left <= SINGULAR * self.variances[first : first + len(left)].clip(0))):
            if self.mixture.constant < 0 and self.mixture.of_pedigree + self.mixture.diagonal > BLENDED:
                raise indefinite_by_tuning(self.mixture)
            cause = "Raise blend, usually to 0.05" + ", or set tune = false" * (self.mixture.constant < 0)
            raise DataError(
                "G has no inverse: the genotypes of "
                f"{self.markers.genotypes.ids[self.samples[first + weak[0]]]} follow "
                "from those of others, as with duplicates, few markers, or frequencies from these same "
                f"animals. {cause}."
            )
