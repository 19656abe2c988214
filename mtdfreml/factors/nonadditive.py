"""dominance(), epistasis() and cytoplasm(): what a pedigree passes on besides additive effects."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from common.arrays import Ints
from common.labels import Labels
from common.structures.additive import Additive
from common.structures.structure import Structure
from common.terms.effects import Classes, Kind
from mtdfprep.columns import Columns
from mtdfprep.levels import Levels, Population
from mtdfprep.model import Mention
from mtdfreml.factors.factor import FactorKind
from mtdfreml.inputs.sources import Sources


class Dominance(FactorKind):
    name, usage, help = "dominance", "dominance(column)", "D, from the pedigree"
    matrix, needs = "dominance", ("pedigree",)

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        from mtdfnrm.structures.dominance import dominance

        return _among_named(mention, sources, dominance)


class Epistasis(FactorKind):
    name, usage, help = "epistasis", "epistasis(column)", "A times A, element by element"
    matrix, needs = "epistasis", ("pedigree",)

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        from mtdfnrm.structures.epistasis import epistasis

        return _among_named(mention, sources, epistasis)


def _among_named(mention: Mention, sources: Sources, make: Callable[[Additive, Ints, float], Structure]) -> Levels:
    """Gives levels only to the animals that the data name under this factor, as part of the matrix is dense."""

    def structure() -> Structure:
        pedigree = sources.additive
        columns = sources.columns_of(mention.factor)
        rows = np.unique(pedigree.levels.find(Labels.join([sources.table.labels[column] for column in columns])))
        if not (rows >= pedigree.groups).any():
            raise mention.place.error("no ID of this column is in the pedigree. Check that both write the IDs alike.")
        sources.listener.progress(f"building {mention.factor}")
        return make(pedigree, rows[rows >= pedigree.groups], sources.memory)

    made = sources.once(mention.factor, structure)
    return Population(made, ids=made.levels, where="the pedigree")


class Cytoplasm(FactorKind):
    name, usage, help = (
        "cytoplasm",
        "cytoplasm(column)",
        "None. The level is the founder at the end of the line of dams",
    )
    kind, matrix, needs = Kind.UNCORRELATED, "cytoplasm", ("pedigree",)

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        pedigree = sources.pedigree
        if pedigree.maternal_grandsire:
            raise mention.place.error("cytoplasm() follows dams, and this pedigree has maternal grandsires instead.")
        founders = np.where(pedigree.dam >= pedigree.groups, pedigree.dam, np.arange(len(pedigree.dam)))
        while not np.array_equal(founders, further := founders[founders]):
            founders = further
        return DamLines(ids=pedigree.animals, where="the pedigree", groups=pedigree.groups, founders=founders)


@dataclass(frozen=True, eq=False, kw_only=True)
class DamLines(Population):
    founders: Ints  # of each animal's line

    def of_rows(self, mention: Mention, columns: Columns, rows: list[Ints]) -> Classes:
        founders, lines = np.unique(self.founders, return_inverse=True)
        codes = np.append(lines, -1)[rows[0][columns.used]].astype(np.int32)
        return Classes(f"dam line of {columns.name(mention.columns[0])}", codes, self.ids.take(founders))

    def identity(self) -> list[Any]:
        return [self.founders, self.ids.numbers, self.ids.spelled]
