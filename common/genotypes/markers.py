"""Z, the counts of an allele less twice its frequency, and G = ZZ' / scale. Z is only ever unpacked in blocks.

G is built from X, the counts less 1, and centring is a correction. Whole counts are multiplied exactly, as bits.
With missing genotypes, dosages or weights, a large G is built in float32 and has about six correct digits.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import get_blas_funcs

from common.arrays import Floats, Ints
from common.genotypes import bits, kernels
from common.genotypes.packed import COPIES, MISSING, Genotypes
from common.genotypes.products import products_of

Progress = Callable[[str], None]
Part = TypeVar("Part")
BLOCK_VALUES, FEWEST_MARKERS = 5_000_000, 512  # unpacked at a time
SINGLE_FROM = 5e10  # operations from which float32 is worth a rounded missing genotype
PACKED_UP_TO = 64  # columns in a product; more are quicker unpacked


@dataclass(frozen=True)
class Coding:
    """How genotypes become the numbers of Z. The arrays run over the markers in use."""

    centres: Floats | None = None  # allele frequencies that centre Z and scale G, in place of those observed
    weights: Floats | None = None  # of the markers' variances; only their ratios count
    is_dominance: bool = False  # 0, 1 and 2 copies are -2p^2, 2pq and -2q^2 (Vitezica, Varona and Legarra 2013)


class Markers:
    """The `kept` markers of some genotypes. Animals are rows of the file."""

    def __init__(
        self,
        genotypes: Genotypes,
        kept: Ints,
        frequencies: Floats,
        coding: Coding | None = None,
        threads: int = 1,
        progress: Progress = lambda _text: None,
    ) -> None:
        """A missing genotype counts as twice its marker's entry in `frequencies`."""
        self.genotypes, self.kept, self.frequencies = genotypes, kept.astype(np.int64), frequencies
        self.coding, self.threads, self.progress = coding or Coding(), threads, progress
        self.count, self.animals = len(kept), len(genotypes.ids)
        self.centres = p = frequencies if self.coding.centres is None else self.coding.centres
        self.weights = np.ones(self.count) if (given := self.coding.weights) is None else given / given.mean()
        self.units = np.sqrt(self.weights)  # of Z, for one copy
        copies = np.where(np.isnan(COPIES), 2 * frequencies[:, None], COPIES)
        self.scale, self.tables = float(2 * p @ (1 - p)), (copies - 2 * p[:, None]) * self.units[:, None]
        self._uncentred, self._offsets = (copies - 1) * self.units[:, None], (2 * p - 1) * self.units
        if self.coding.is_dominance:
            self.tables = self._uncentred = -2 * np.column_stack([(1 - p) ** 2, 0 * p, p * (p - 1), p**2])
            self.scale, self._offsets = float(np.sum((2 * p * (1 - p)) ** 2)), 0 * p
        self._products = products_of(genotypes, threads)
        self._kept: dict[object, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets one thread, and no screen."""
        return Markers, (self.genotypes, self.kept, self.frequencies, self.coding)

    def coded(self, coding: Coding) -> "Markers":
        return Markers(self.genotypes, self.kept, self.frequencies, coding, self.threads, self.progress)

    def among(self, some: Ints) -> "Markers":
        """Returns some of the markers, whose weights are scaled afresh."""
        centres, weights = (None if each is None else each[some] for each in (self.coding.centres, self.coding.weights))
        coding = replace(self.coding, centres=centres, weights=weights)
        return Markers(self.genotypes, self.kept[some], self.frequencies[some], coding, self.threads, self.progress)

    def identity(self) -> list[Any]:
        """Lists the arrays that determine Z, for fingerprints."""
        is_plain = not (self.coding.is_dominance or self.coding.centres is not None or self.coding.weights is not None)
        return [self.genotypes.packed, self.kept, *([] if is_plain else [self.tables.round(9) + 0.0])]

    def once(self, key: object, compute: Callable[[], Part]) -> Part:
        """Keeps a long product for the other models that are fitted to the same records, as in Wald tests."""
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]  # type: ignore[no-any-return]

    def times(self, effects: Floats, tables: Floats | None = None, among: Ints | None = None) -> Floats:
        """Z a, for markers x columns, or among some of the markers. Other `tables` give the codes other values."""
        tables, columns = self.tables if tables is None else tables, effects.shape[1]
        if columns > PACKED_UP_TO and among is None:
            return sum((z.T @ effects[run] for run, z in self.blocks(tables=tables)), np.zeros((self.animals, columns)))
        some = slice(None) if among is None else among
        return self._products.times(self.kept[some], tables[some], effects)

    def transposed_times(self, values: Floats, tables: Floats | None = None) -> Floats:
        """Z'v, for animals x columns."""
        tables = self.tables if tables is None else tables
        if values.shape[1] > PACKED_UP_TO:
            return np.vstack([z @ values for _, z in self.blocks(tables=tables)])
        return self._products.transposed_times(self.kept, tables, values)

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

    def unpacked(self, run: slice, animals: Ints, kind: type) -> Floats:
        """Returns a run of the markers, as rows of Z' for some animals."""
        return self._unpack(run, animals, self.tables, np.empty((len(self.kept[run]), len(animals)), kind))

    def rows(self, animals: Ints) -> Floats:
        """Returns rows of Z, the centred genotypes."""
        return self._unpack(slice(None), animals, self.tables, np.empty((self.count, len(animals)))).T

    @cached_property
    def diagonal(self) -> Floats:
        """Returns the diagonal of G."""
        return self.times(np.ones((self.count, 1)), self.tables**2)[:, 0] / self.scale

    def relationships(self, animals: Ints, exact: bool = False) -> Floats:
        """G among some animals."""
        if self._is_whole:
            products = self._counted(words := self._words(animals), words)
        else:
            kind = np.float32 if len(animals) ** 2 * self.count >= SINGLE_FROM and not exact else np.float64
            products = np.zeros((len(animals),) * 2, kind, order="F")
            update = get_blas_funcs("syrk", [products])
            for run, counts in self.blocks(animals, kind, self._uncentred):
                products = update(1.0, counts.T, 1.0, products, overwrite_c=True)
                self.progress(f"building G: marker {run.stop} of {self.count}")
            products = products.T
        out = products if products.dtype == np.float64 else np.empty(products.shape)
        kernels.centred_square(products, self._shifts[animals], 1 / self.scale, out)
        return out

    def relationships_with(self, columns: Ints, animals: Ints) -> Iterator[tuple[slice, Floats]]:
        """Runs of the animals, each with its rows of G in these columns."""
        kind = np.float32 if 2 * len(columns) * len(animals) * self.count >= SINGLE_FROM else np.float64

        def counts_of(some: Ints) -> Floats:
            return self._unpack(slice(None), some, self._uncentred, np.empty((self.count, len(some)), kind))

        held = (self._words if self._is_whole else counts_of)(columns) if len(animals) else np.zeros(0)
        words = self._words(animals) if self._is_whole and len(animals) else None
        step = max(4 * BLOCK_VALUES // max(self.count, len(columns)), 256)
        for start in range(0, len(animals), step):
            some = animals[run := slice(start, min(start + step, len(animals)))]
            if words is None:
                rows = get_blas_funcs("gemm", [held])(1.0, held.T, counts_of(some).T, trans_b=True).T.astype(float)
            else:
                rows = self._counted(words[run], held)
            rows -= self._shifts[columns]
            rows -= self._shifts[some, None]
            self.progress(f"building G: animal {run.stop} of {len(animals)}")
            yield run, np.divide(rows, self.scale, out=rows)

    @cached_property
    def _is_whole(self) -> bool:
        is_called = not (self.genotypes.has_dosages or self.genotypes.counts[self.kept, MISSING].any())
        return is_called and self.coding.weights is None and not self.coding.is_dominance

    def _words(self, animals: Ints) -> Ints:
        words = np.empty((len(animals), 2, -(-self.count // 64)), np.uint64)
        bits.transpose(self.genotypes.packed, self.kept, animals.astype(np.int64), words)
        return words

    def _counted(self, rows: Ints, columns: Ints) -> Floats:
        """Returns XX' by counting bits. Threads take turns at the tiles, which evens out a triangle."""
        out, turns = np.zeros((len(rows), len(columns))), 8 * self.threads

        def work(run: slice) -> None:
            for turn in range(run.start, run.stop):
                bits.count_products(rows, columns, turn, turns, rows is columns, out)

        self.progress("building G")
        self._products.shared(work, turns, out.size * self.count // 64)
        return out

    @cached_property
    def _shifts(self) -> Floats:
        """Returns s, such that ZZ' = XX' - s1' - 1s' for X = Z + 1c'. It is Zc + c'c / 2."""
        return self.times(self._offsets[:, None])[:, 0] + self._offsets @ self._offsets / 2

    def _unpack(self, run: slice, animals: Ints, tables: Floats, out: Floats) -> Floats:
        self._products.unpack(self.kept[run], tables[run], animals.astype(np.int64), out)
        return out
