"""Z, the counts of an allele less twice its frequency, and G = ZZ' / scale. Z is only ever unpacked in blocks.

Large products are of the counts less 1, whose sums are exact in float32; centring is a correction in float64.
A missing genotype is no whole number, so with those a large G has about six correct digits.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import get_blas_funcs

from common.arrays import Floats, Ints
from common.genotypes import kernels
from common.genotypes.packed import COPIES, MISSING, Genotypes

Progress = Callable[[str], None]
Part = TypeVar("Part")
BLOCK_VALUES, FEWEST_MARKERS = 5_000_000, 512  # unpacked at a time
SINGLE_FROM = 5e10  # operations from which float32 is worth a rounded missing genotype
SHARED_FROM = 2_000_000  # genotypes, below which threads cost more than they save
PACKED_UP_TO = 6  # columns in a product; more are quicker unpacked


class Markers:
    """The `kept` markers of some genotypes. Animals are rows of the file."""

    def __init__(
        self,
        genotypes: Genotypes,
        kept: Ints,
        frequencies: Floats,
        threads: int = 1,
        progress: Progress = lambda _text: None,
    ) -> None:
        self.genotypes, self.kept, self.frequencies = genotypes, kept.astype(np.int64), frequencies
        self.threads, self.progress = threads, progress
        self.count, self.animals = len(kept), len(genotypes.ids)
        self.scale = float(2 * frequencies @ (1 - frequencies))
        self.tables = np.nan_to_num(COPIES - 2 * frequencies[:, None])
        self._kept: dict[bytes, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets one thread, and no screen."""
        return Markers, (self.genotypes, self.kept, self.frequencies)

    def once(self, key: bytes, compute: Callable[[], Part]) -> Part:
        """Keeps a long product for the other models that are fitted to the same records, as in Wald tests."""
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]  # type: ignore[no-any-return]

    def times(self, effects: Floats, tables: Floats | None = None) -> Floats:
        """Z a, for markers x columns. Other `tables` give the four codes other values."""
        tables, columns = self.tables if tables is None else tables, effects.shape[1]
        if columns > PACKED_UP_TO:
            return sum((z.T @ effects[run] for run, z in self.blocks(tables=tables)), np.zeros((self.animals, columns)))
        effects, packed = np.ascontiguousarray(effects, float), self.genotypes.packed

        def part(run: slice) -> Floats:
            planes = np.zeros((columns, 4, packed.shape[1]))
            kernels.add_products(packed, self.kept[run], tables[run], effects[run], planes)
            return planes

        return np.sum(self._shared(part, self.count), axis=0).T.reshape(-1, columns)[: self.animals]

    def transposed_times(self, values: Floats, tables: Floats | None = None) -> Floats:
        """Z'v, for animals x columns."""
        tables, columns, packed = self.tables if tables is None else tables, values.shape[1], self.genotypes.packed
        if columns > PACKED_UP_TO:
            return np.vstack([z @ values for _, z in self.blocks(tables=tables)])
        padded, out = np.zeros((4 * packed.shape[1], columns)), np.empty((self.count, columns))
        padded[: self.animals] = values
        planes = np.ascontiguousarray(padded.reshape(-1, 4, columns).T)
        self._shared(
            lambda run: kernels.transposed_products(packed, self.kept[run], tables[run], planes, out[run]), self.count
        )
        return out

    def blocks(
        self, animals: Ints | None = None, kind: type = np.float64, tables: Floats | None = None
    ) -> Iterator[tuple[slice, Floats]]:
        """Runs of markers, each with its rows of Z'. The next run overwrites them."""
        animals = np.arange(self.animals) if animals is None else animals
        step = min(max(BLOCK_VALUES // max(len(animals), 1), FEWEST_MARKERS), self.count)
        buffer: Floats = np.empty((step, len(animals)), kind)
        for start in range(0, self.count, step):
            run = slice(start, min(start + step, self.count))
            yield run, self._unpack(run, animals, self.tables if tables is None else tables, buffer[: run.stop - start])

    def rows(self, animals: Ints) -> Floats:
        """Returns rows of Z, the centred genotypes."""
        return self._unpack(slice(None), animals, self.tables, np.empty((self.count, len(animals)))).T

    @cached_property
    def diagonal(self) -> Floats:
        """Returns the diagonal of G."""
        return self.times(np.ones((self.count, 1)), self.tables**2)[:, 0] / self.scale

    def relationships(self, animals: Ints, exact: bool = False) -> Floats:
        """G among some animals."""
        kind = self._kind(np.inf if len(animals) ** 2 * self.count >= SINGLE_FROM and not exact else 0)
        products: Floats = np.zeros((len(animals),) * 2, kind, order="F")
        update = get_blas_funcs("syrk", [products])
        for run, counts in self.blocks(animals, kind, self._uncentred):
            products = update(1.0, counts.T, 1.0, products, overwrite_c=True)
            self.progress(f"building G: marker {run.stop} of {self.count}")
        out = products.T if kind is np.float64 else np.empty(products.shape)
        kernels.centred_square(products.T, self._shifts[animals], 1 / self.scale, out)
        return out

    def relationships_with(self, columns: Ints, animals: Ints) -> Iterator[tuple[slice, Floats]]:
        """Runs of the animals, each with its rows of G in these columns."""
        kind = self._kind(2 * len(columns) * len(animals) * self.count)

        def counts_of(some: Ints) -> Floats:
            return self._unpack(slice(None), some, self._uncentred, np.empty((self.count, len(some)), kind))

        held = counts_of(columns) if len(animals) else np.zeros(0)
        step = max(4 * BLOCK_VALUES // max(self.count, len(columns)), 256)
        for start in range(0, len(animals), step):
            some = animals[run := slice(start, min(start + step, len(animals)))]
            rows = get_blas_funcs("gemm", [held])(1.0, held.T, counts_of(some).T, trans_b=True).T.astype(float)
            rows -= self._shifts[columns]
            rows -= self._shifts[some, None]
            self.progress(f"building G: animal {run.stop} of {len(animals)}")
            yield run, np.divide(rows, self.scale, out=rows)

    def _kind(self, operations: float) -> type:
        is_whole = not self.genotypes.counts[self.kept, MISSING].any()
        return np.float32 if is_whole or operations >= SINGLE_FROM else np.float64

    @cached_property
    def _uncentred(self) -> Floats:
        return np.where(np.isnan(COPIES), 2 * self.frequencies[:, None], COPIES) - 1

    @cached_property
    def _shifts(self) -> Floats:
        """Returns s, such that ZZ' = XX' - s1' - 1s' for X = Z + 1c'. It is Zc + c'c / 2."""
        centres = 2 * self.frequencies - 1
        return self.times(centres[:, None])[:, 0] + centres @ centres / 2

    def _unpack(self, run: slice, animals: Ints, tables: Floats, out: Floats) -> Floats:
        kept, values, animals = self.kept[run], tables[run].astype(out.dtype), animals.astype(np.int64)
        packed = self.genotypes.packed
        self._shared(lambda part: kernels.unpack(packed, kept[part], values[part], animals, out[part]), len(kept))
        return out

    def _shared(self, work: Callable[[slice], Part], markers: int) -> list[Part]:
        if self.threads == 1 or markers * self.animals < SHARED_FROM:
            return [work(slice(markers))]
        cuts = np.arange(self.threads + 1) * markers // self.threads
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(work, map(slice, cuts[:-1], cuts[1:])))
