"""genomic() and single_step(): additive genetic effects through markers."""

from common.errors import ModelError
from common.flags import genomic_settings
from common.structures.structure import Structure
from common.terms.effects import Kind
from mtdfprep.levels import Levels, Population
from mtdfprep.model import Mention
from mtdfreml.factors.factor import FactorKind
from mtdfreml.inputs.sources import Sources

BYTES_PER_PAIR = 32  # of genotyped animals in the direct solver: two matrices, and a triangle of its factor and inverse


class Gblup(FactorKind):
    name, usage, help = "genomic", "genomic(column)", "G, from the genotypes"
    kind, matrix, needs, takes_sums, multiplies = Kind.ANIMAL, "genomic", ("genotypes",), True, False

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        from mtdfnrm.genomic.gblup import Genomic

        structure = sources.once(self.name, lambda: Genomic(sources.markers))
        return Population(structure, ids=structure.levels, where=structure.name, is_partial=True)


class SingleStepGblup(FactorKind):
    name, usage, help = "single_step", "single_step(column)", "H, from the pedigree and the genotypes"
    kind, matrix, needs, takes_sums, multiplies = Kind.ANIMAL, "single_step", ("pedigree", "genotypes"), True, False

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        structure = sources.once(self.name, lambda: self._structure(sources))
        return Population(structure, ids=structure.levels, where="the pedigree")

    def _structure(self, sources: Sources) -> Structure:
        from mtdfnrm.genomic.single_step import single_step

        options = sources.options
        if not options.inbreeding:
            raise ModelError(
                "single_step() needs inbreeding, or A-inverse and A22 would disagree. Leave out inbreeding = false."
            )
        markers, settings = sources.markers, genomic_settings(options.genomic)
        return single_step(sources.additive, markers, settings, sources.memory, BYTES_PER_PAIR * options.factors)
