"""Seeded genotypes, dropped through a workload's pedigree and written as PLINK files."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.workload import HERD, Workload
from common.genotypes.packed import CODE_OF_COPIES, pack

SEGMENT = 64  # markers that are inherited together


def write_population(workload: Workload, genotyped: int, markers: int) -> None:
    """pedigree.csv, records.csv and sim.bed. The youngest are genotyped, and every 16th marker has an effect."""
    rng = np.random.default_rng(2026)
    sire, dam, _ = workload.population(rng)
    size, words, total = workload.animals // workload.generations, -(-markers // SEGMENT), workload.animals
    frequencies, effects = rng.uniform(0.05, 0.5, words * SEGMENT), rng.standard_normal(words * 8)[::2]
    bits = rng.random((5000, words * SEGMENT), np.float32) < frequencies
    pool, kept, merit = np.packbits(bits, axis=1).view(np.uint64), [], []
    elders = pool[:2, None]
    for first in range(1, total + 1, size):
        born = np.empty((2, size, words), np.uint64)
        for gametes, parent in zip(born, (sire[first : first + size], dam[first : first + size])):
            row, known = (parent - first + size).clip(0), parent > 0
            gametes[:] = np.where(
                rng.random((size, words), np.float32) < 0.5, *elders[:, row.clip(max=len(elders[0]) - 1)]
            )
            gametes[~known] = pool[rng.integers(len(pool), size=(np.count_nonzero(~known), words)), np.arange(words)]
        elders = born
        merit.append((born.view(np.uint8)[:, :, ::2] & 1).sum(axis=0, dtype=np.float32) @ effects)
        kept += [born] if first + size > total + 1 - genotyped else []
    ids, values = np.arange(1, total + 1), np.concatenate(merit)
    herd = (ids - 1) // HERD
    y = (values - values.mean()) / values.std() * 0.3**0.5 + rng.normal(0, 0.7**0.5, total)
    pd.DataFrame({"id": ids, "sire": sire[1:], "dam": dam[1:]}).to_csv("pedigree.csv", index=False)
    pd.DataFrame({"id": ids, "herd": herd, "y": y.round(5)}).to_csv("records.csv", index=False)
    _write_plink(np.concatenate(kept, axis=1)[:, -genotyped:], markers, ids[-genotyped:], y[-genotyped:].round(5))


def _write_plink(haplotypes: np.ndarray, markers: int, ids: np.ndarray, y: np.ndarray) -> None:
    with Path("sim.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for word in range(haplotypes.shape[2]):
            own = np.ascontiguousarray(haplotypes[:, :, word, None]).view(np.uint8).transpose(0, 2, 1).copy()
            first, second = np.unpackbits(own, axis=1)[:, : markers - word * SEGMENT]
            bed.write(pack(CODE_OF_COPIES[first + second]).tobytes())
    Path("sim.bim").write_text("".join(f"{k * 29 // markers + 1} m{k} 0 {k + 1} A C\n" for k in range(markers)))
    Path("sim.fam").write_text("".join(f"{one} {one} 0 0 0 {value}\n" for one, value in zip(ids, y)))
