"""mqtl(): the two alleles of each animal at a marked QTL."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from common.arrays import Ints
from common.table.column_names import ANIMAL, column_called
from common.table.table import Wanted
from common.terms.effects import Classes, Spread
from mtdfprep.columns import Columns
from mtdfprep.levels import Levels, Population
from mtdfprep.model import Mention
from mtdfprep.strings.factors import ColumnOf
from mtdfprep.strings.syntax import Token
from mtdfreml.factors.factor import FactorKind
from mtdfreml.inputs.sources import Sources
from mtdfreml.inputs.tables import open_table

PATERNAL, MATERNAL = (
    re.compile(rf"(?i)(pdq\W?_?)?({words})(\W?_?pdq)?") for words in ("p|pat|paternal|sire", "m|mat|maternal|dam")
)


class MarkedQtl(FactorKind):
    name, usage, help = (
        "mqtl",
        'mqtl(column, "file")',
        "The gametic relationships at a marked QTL, from the PDQ in the file",
    )
    argument_counts, needs, reads_files, is_brief = (2,), ("pedigree",), True, True

    def read(self, mention: Mention, rest: Sequence[Token], column_of: ColumnOf) -> Mention:
        return replace(mention, arguments=(rest[0].text,))

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        return sources.once((self.name, mention.arguments), lambda: self._carriers(mention, sources))

    def _carriers(self, mention: Mention, sources: Sources) -> "Carriers":
        from mtdfnrm.structures.marked_qtl import marked_qtl

        source, pedigree = (
            open_table(sources.file(mention.arguments[0], mention), "PDQ", sources.file_options),
            sources.pedigree,
        )
        by_header = [column_called(source.header, words) for words in (ANIMAL, PATERNAL, MATERNAL)]
        columns = [k for k in by_header if k is not None] if None not in by_header else [0, 1, 2]
        table = source.read(Wanted(max(columns) + 1, columns[:1], columns[1:]))
        structure, alleles, warnings = marked_qtl(table, columns, pedigree)
        sources.warn(table.warnings + warnings)
        return Carriers(structure, ids=pedigree.animals, where="the pedigree", groups=pedigree.groups, alleles=alleles)


@dataclass(frozen=True, eq=False, kw_only=True)
class Carriers(Population):
    alleles: Ints  # the two levels of each animal

    def of_rows(self, mention: Mention, columns: Columns, rows: list[Ints]) -> Classes:
        assert self.structure is not None
        alleles, (column,) = self.alleles[:, rows[0][columns.used]], mention.columns
        return Classes(columns.name(column), alleles[0], self.structure.levels, column, Spread(alleles.clip(0)))
