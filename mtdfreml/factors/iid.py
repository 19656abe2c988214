"""iid(): independent levels."""

from collections.abc import Sequence
from dataclasses import replace

from common.terms.effects import Kind
from mtdfprep.levels import Levels
from mtdfprep.model import Mention
from mtdfprep.strings.factors import ColumnOf
from mtdfprep.strings.syntax import Token
from mtdfreml.factors.factor import FactorKind
from mtdfreml.inputs.sources import Sources


class Iid(FactorKind):
    name, usage, help = (
        "iid",
        "iid(column) or iid(column, column)",
        "None. Several columns give a level to each combination",
    )
    argument_counts, kind, has_ids, takes_sums = range(1, 20), Kind.UNCORRELATED, False, True

    def read(self, mention: Mention, rest: Sequence[Token], column_of: ColumnOf) -> Mention:
        if rest and mention.weights:
            raise rest[0].error("a sum of levels cannot be combined with another column. Write iid(a + b)*iid(c).")
        return replace(mention, columns=(*mention.columns, *map(column_of, rest)))

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        return Levels()
