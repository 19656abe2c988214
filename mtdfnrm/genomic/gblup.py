"""G from markers alone. It is singular, so the solvers work from the markers and never from an inverse."""

import numpy as np

from common.genotypes.markers import Markers
from common.structure import Structure, Triangle


def genomic_relationships(markers: Markers) -> Structure:
    no_elements = Triangle(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    return Structure(markers.genotypes.name, markers.genotypes.ids, no_elements, 0.0, markers.diagonal, markers=markers)
