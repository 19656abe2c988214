"""A seeded population shaped like a dairy scheme, written as pedigree.csv and records.csv.

Thirty years overlap. A few bulls sire most calves in all herds, cows stay at home but for one in twenty, herds are of
very unequal size, some parents are unknown, and each cow has up to five lactations in small herd-year-seasons.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.gene_dropping import drop_genes
from common.arrays import Floats, Ints

YEARS, FOUNDER_YEARS, LACTATIONS, SEASONS = 30, 3, 5, (0.45, 0.3, 0.15, 0.1)
ANIMALS_A_HERD, ANIMALS_A_BULL, BOUGHT_IN, KEPT_ON = 400, 67, 0.05, 0.68
FIRST_YEAR = 1995
VARIANCES = {"animal": (30, 0.5), "iid(id)": (15, 0.3), "residual": (55, 0.2)}  # with the correlation of the traits


@dataclass(frozen=True)
class Dairy:
    animals: int
    traits: int = 1
    seed: int = 0
    genotyped: int = 0  # mostly bulls and the young, in genotypes.bed
    markers: int = 20_000

    @property
    def model(self) -> str:
        return "; ".join(f"y{k + 1} = hys + parity + cov(age) + animal(id) + iid(id)" for k in range(self.traits))

    def matrix(self, name: str) -> Floats:
        variance, correlation = VARIANCES[name]
        return variance * (correlation + (1 - correlation) * np.eye(self.traits))

    def write(self, folder: Path) -> None:
        pedigree, records = self.tables(folder)
        pedigree.to_csv(folder / "pedigree.csv", index=False)
        records.to_csv(folder / "records.csv", index=False, float_format="%.2f", na_rep="NA")

    def tables(self, folder: Path = Path()) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Returns the pedigree, and the records in the order of their years. Any genotypes go into the folder."""
        random, born = np.random.default_rng(self.seed), np.arange(self.animals) * YEARS // self.animals
        sizes = random.lognormal(0, 0.9, max(self.animals // ANIMALS_A_HERD, 2))
        herd = random.choice(len(sizes), self.animals, p=sizes / sizes.sum())
        is_bull = np.arange(self.animals) % ANIMALS_A_BULL == 0
        parents, merit = self._bred(random, born, herd, is_bull)
        if self.genotyped:
            chosen = np.sort(np.argsort(born + 18 * is_bull + random.gumbel(0, 3, self.animals))[-self.genotyped :])
            merit = drop_genes(folder / "genotypes", parents, born, chosen, self.markers, self.traits)
            merit = merit @ np.linalg.cholesky(self.matrix("animal")).T
        parents[random.random(parents.shape) < np.where(is_bull, 0.02, 0.25 - 0.005 * born)[:, None]] = -1
        pedigree = pd.DataFrame({"id": np.arange(self.animals), "sire": parents[:, 0], "dam": parents[:, 1]}) + 1
        pedigree = pedigree.assign(birth=FIRST_YEAR + born) if self.genotyped else pedigree
        return pedigree, self._records(random, np.flatnonzero(~is_bull), born, herd, merit)

    def _draw(self, random: np.random.Generator, name: str, count: int) -> Floats:
        return random.multivariate_normal(np.zeros(self.traits), self.matrix(name), count, method="cholesky")

    def _bred(self, random: np.random.Generator, born: Ints, herd: Ints, is_bull: Ints) -> tuple[Ints, Floats]:
        parents, merit = np.full((self.animals, 2), -1), self._draw(random, "animal", self.animals)
        popularity = random.lognormal(0, 1.6, self.animals)
        for year in range(FOUNDER_YEARS, YEARS):
            calves, age = np.flatnonzero(born == year), year - born
            bulls, cows = (
                np.flatnonzero(sex & (age >= 2) & (age <= old)) for sex, old in ((is_bull, 9), (~is_bull, 7))
            )
            cows = cows[np.argsort(herd[cows], kind="stable")]
            first, end = np.searchsorted(herd[cows], [herd[calves], herd[calves] + 1])
            from_outside = (first == end) | is_bull[calves] | (random.random(len(calves)) < BOUGHT_IN)
            first[from_outside], end[from_outside] = 0, len(cows)
            parents[calves, 0] = random.choice(bulls, len(calves), p=popularity[bulls] / popularity[bulls].sum())
            parents[calves, 1] = cows[random.integers(first, end)]
            merit[calves] = merit[parents[calves]].mean(axis=1) + merit[calves] * 0.5**0.5
        return parents, merit

    def _records(self, random: np.random.Generator, cows: Ints, born: Ints, herd: Ints, merit: Floats) -> pd.DataFrame:
        """The second trait is recorded in three herds of five, and the third in first lactations."""
        lactations = np.minimum(random.geometric(1 - KEPT_ON, len(cows)), (YEARS - 2 - born[cows]).clip(0, LACTATIONS))
        cow = np.repeat(cows, lactations)
        parity = np.arange(len(cow)) - np.repeat(np.cumsum(lactations) - lactations, lactations) + 1
        year, age = born[cow] + parity + 1, 12 * parity + random.integers(10, 20, len(cow))
        group = (herd[cow] * YEARS + year) * len(SEASONS) + random.choice(len(SEASONS), len(cow), p=SEASONS)
        values = (merit + self._draw(random, "iid(id)", self.animals))[cow] + self._draw(random, "residual", len(cow))
        values += self._draw(random, "residual", group.max() + 1)[group] + (200 + 3 * parity + 0.2 * age)[:, None]
        values[herd[cow] % 5 >= 3, 1::3] = values[parity > 1, 2::3] = np.nan
        columns = {"id": cow + 1, "hys": group + 1, "year": year, "parity": parity, "age": age}
        traits = {f"y{k + 1}": column for k, column in enumerate(values.T)}
        return pd.DataFrame(columns | traits).sort_values("year", kind="stable")
