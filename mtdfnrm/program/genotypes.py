"""--genotypes: H-inverse in the place of A-inverse."""

import argparse
import sys
from dataclasses import dataclass

from common.flags import genomic_settings, memory_of
from common.formatting import labelled
from common.machine.resources import available_cores
from common.progress import Screen
from common.structures.additive import Additive
from common.structures.triangle import Triangle
from mtdfnrm.genomic.quality import NOT_IN_PEDIGREE, compare_with_pedigree, examine
from mtdfnrm.genomic.reading import read_genotypes
from mtdfnrm.genomic.single_step import h_inverse, single_step

BYTES_PER_PAIR = 40  # of genotyped animals: three matrices, and a triangle of elements twice


@dataclass(frozen=True)
class HInverse:
    elements: Triangle
    log_det: float
    results: list[str]
    details: list[str]  # for the log alone
    warnings: list[str]


def with_genotypes(pedigree: Additive, options: argparse.Namespace) -> HInverse:
    settings, memory, screen = genomic_settings(vars(options)), memory_of(None), Screen(sys.stdout, quiet_seconds=1.0)
    try:
        genotypes = read_genotypes(options.genotypes, options.encoding, memory, screen.progress)
        quality = examine(genotypes, settings.maf, available_cores(), screen.progress)
        compare_with_pedigree(quality, pedigree.levels, pedigree.parents)
        elements, log_det = h_inverse(
            pedigree, single_step(pedigree, quality.markers, settings, memory, BYTES_PER_PAIR)
        )
    finally:
        screen.pause()
    unlisted = quality.unmatched[NOT_IN_PEDIGREE].as_typed()
    results = [
        *(f" {line}" for line in quality.lines()),
        labelled("NO. OF GENOTYPED ANIMALS IN H", len(genotypes.ids) - len(unlisted)),
        labelled("NON-ZERO HS ELEMENTS FOR H INVERSE", len(elements.values)),
        labelled("LOG DETERMINANT OF H", f"{log_det:.8f}"),
    ]
    details = [
        f" Single step with {settings.in_words}",
        *(f"   marker {name}: {cause}" for name, cause in quality.dropped),
        *(f"   animal {animal}: {problem} {other} ({value:.3f})" for animal, problem, other, value in quality.problems),
        *(f"   animal {animal}: {NOT_IN_PEDIGREE}" for animal in unlisted),
    ]
    return HInverse(elements, log_det, results, details, list(quality.warnings()))
