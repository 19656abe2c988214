"""Writes mouse.ped and mouse.dat: a seeded simulation that stands in for Karin Meyer's mouse data.

The counts are those of the manual's chapter 2. The records are simulated from round figures and
are not tuned to anything, so estimates from them are not the manual's.
"""

import sys
from itertools import count
from pathlib import Path

import numpy as np

SEED = 1995
LITTER_SIZES = (
    (8, 7, 5, 7, 8, 8, 7, 7, 7, 8, 7, 6, 8),
    (8, 4, 8, 6, 8, 6, 6, 4, 6, 5, 8, 7, 8),
    (7, 7, 8, 8, 7, 8, 6, 2, 7, 5, 6, 7, 7, 6, 8, 8),
)
MALES = 150
SIZE_CLASSES = (11, 41, 25, 36, 96, 45, 30)  # records in each class of litter size
LAST_ID = 41615
MEANS = np.array([24.0, 64.0])  # body weight and feed intake
DIRECT = np.array([[4.0, 2.0], [2.0, 8.0]])
MATERNAL = np.diag([1.0, 0.0])
LITTER = np.array([[1.0, 0.0], [0.0, 3.0]])
RESIDUAL = np.array([[3.0, 2.0], [2.0, 12.0]])
SEX_DIFFERENCE, PER_SIZE_CLASS = np.array([3.0, 6.0]), np.array([-0.3, -0.5])


class Colony:
    def __init__(self) -> None:
        self.rng = np.random.default_rng(SEED)
        self.lines: list[tuple[int, int, int, int]] = []
        self.founders: dict[int, set[int]] = {}
        self.genes: dict[int, np.ndarray] = {}  # direct and maternal values

    def draw(self, covariance: np.ndarray) -> np.ndarray:
        root = np.sqrt(covariance) if covariance[0, 1] == 0 else np.linalg.cholesky(covariance)
        return root @ self.rng.standard_normal(2)

    def add(self, animal: int, sire: int = 0, dam: int = 0, sex: int = 0) -> int:
        """A founder without a sex gets no line of its own."""
        sample = np.array([self.draw(DIRECT), self.draw(MATERNAL)])
        self.genes[animal] = (self.genes[sire] + self.genes[dam]) / 2 + sample * 0.5**0.5 if sire else sample
        self.founders[animal] = self.founders[sire] | self.founders[dam] if sire else {animal}
        if sex:
            self.lines.append((animal, sire, dam, sex))
        return animal

    def unrelated_pairs(self, males: list[int], females: list[int], litters: int) -> list[tuple[int, int]]:
        """Each dam has one litter, by the least used sire who shares no founder with her."""
        pairs: list[tuple[int, int]] = []
        for dam in self.rng.permutation(females).tolist():
            sires = [sire for sire in males if not self.founders[sire] & self.founders[dam]]
            if sires and len(pairs) < litters:
                pairs.append((min(sires, key=[sire for sire, _ in pairs].count), dam))
        return pairs

    def size_classes(self, sizes: list[int]) -> list[int]:
        """A class for each litter, such that the classes hold the manual's numbers of records."""
        while True:
            room, classes = list(SIZE_CLASSES), []
            for size in sizes:
                if fitting := [k for k, left in enumerate(room) if left >= size]:
                    classes.append(fitting[self.rng.integers(len(fitting))])
                    room[classes[-1]] -= size
            if not any(room):
                return [k + 1 for k in classes]


def simulate() -> tuple[list[str], list[str]]:
    colony = Colony()
    base = [colony.add(animal) for animal in (215, *range(403, 403 + 19 * 41, 41))]
    males = [colony.add(10101 + 100 * k, base[2 * k], base[2 * k + 1], 1) for k in range(7)]
    females = [colony.add(10102 + k // 10 + k % 10 * 100, base[k % 10 * 2], base[k % 10 * 2 + 1], 2) for k in range(13)]
    males += [colony.add(11101 + 100 * k, sex=1) for k in range(5)]

    sizes = [size for generation in LITTER_SIZES for size in generation]
    classes, litters = colony.size_classes(sizes), count(1)
    sexes = iter(colony.rng.permutation([1] * MALES + [2] * (sum(sizes) - MALES)).tolist())
    records = []
    for generation, litter_sizes in enumerate(LITTER_SIZES, 1):
        pairs = colony.unrelated_pairs(males, females, len(litter_sizes))
        males, females = [], []
        for k, ((sire, dam), size) in enumerate(zip(pairs, litter_sizes, strict=True), 1):
            litter, shared = next(litters), colony.draw(LITTER)
            for pup in range(1, size + 1):
                is_last = litter == len(sizes) and pup == size
                animal, sex = LAST_ID if is_last else 10000 * (generation + 1) + 100 * k + pup, next(sexes)
                (males if sex == 1 else females).append(colony.add(animal, sire, dam, sex))
                size_class = classes[litter - 1]
                fixed = MEANS + SEX_DIFFERENCE * (1.5 - sex) + PER_SIZE_CLASS * (size_class - 4.5)
                weight, intake = fixed + colony.genes[animal][0] + colony.genes[dam][1] + shared + colony.draw(RESIDUAL)
                integers = f"{animal:6d}{sire:6d}{dam:6d}{generation:2d}{sex:2d}{size_class:2d}{litter:3d}"
                records.append(f"{integers}{size_class:5.1f}{weight:6.1f}{intake:6.1f}")
        males = colony.rng.permutation(males)[:8].tolist()
    return [f"{a:6d}{s:6d}{d:6d}{sex:2d}" for a, s, d, sex in colony.lines], records


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, lines in zip(("mouse.ped", "mouse.dat"), simulate()):
        (folder / name).write_text("\n".join(lines) + "\n")
