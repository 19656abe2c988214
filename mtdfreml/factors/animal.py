"""animal() and social(): additive genetic effects through the pedigree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from common.arrays import Ints
from common.errors import first_few
from common.structures.kinship import Relative
from common.terms.effects import Classes, Kind, Spread
from common.terms.roles import GeneticRole
from mtdfprep.columns import Columns
from mtdfprep.levels import Levels, Population
from mtdfprep.model import Mention
from mtdfprep.strings.factors import ColumnOf
from mtdfprep.strings.syntax import Token
from mtdfreml.factors.factor import FactorKind
from mtdfreml.inputs.sources import Sources

MOST_IN_PEN, MOST_PLACES = 1000, 200_000_000  # the second is the records times the largest pen


class Animal(FactorKind):
    name, usage, help = "animal", "animal(column)", "A, from the pedigree"
    kind, matrix, needs, takes_sums = Kind.ANIMAL, "animal", ("pedigree",), True

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        return Population(
            sources.related, ids=sources.related.levels, where="the pedigree", groups=sources.pedigree.groups
        )


class Social(FactorKind):
    """The indirect genetic effects of Bijma, Muir and Van Arendonk (2007)."""

    name, usage, help = "social", "social(column, pen)", "A. A record has the sum of the other animals of its pen"
    argument_counts, kind, matrix, needs, multiplies = (2,), Kind.SECOND_ANIMAL, "animal", ("pedigree",), False
    role = GeneticRole(Relative.MATES, False)

    def read(self, mention: Mention, rest: Sequence[Token], column_of: ColumnOf) -> Mention:
        if (pen := column_of(rest[0])) == mention.columns[0]:
            raise rest[0].error("name the column of the pens here.")
        return replace(mention, grouping=pen)

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        assert mention.grouping is not None
        animals, table = sources.related.levels, sources.table
        (names, pens), ids = table.labels[mention.grouping].recode(), table.labels[mention.columns[0]]
        rows = animals.find(ids)
        if (is_lost := (pens >= 0) & (rows < 0)).any():
            sources.warn(
                [
                    f"{is_lost.sum()} lines in a pen have an ID that is unknown or not in the pedigree, and add "
                    f"nothing to their mates: line {first_few(table.lines[is_lost])}."
                ]
            )
        is_member = (pens >= 0) & (rows >= sources.pedigree.groups)
        pen_of, members = np.divmod(np.unique(pens[is_member] * np.int64(len(animals)) + rows[is_member]), len(animals))
        sizes = np.bincount(pen_of, minlength=len(names))
        if sizes.max(initial=0) < 2:
            raise mention.place.error("no pen has two animals. Check the column of the pens.")
        if sizes.max() > MOST_IN_PEN or sizes.max() * len(pens) > MOST_PLACES:
            most = min(MOST_IN_PEN, MOST_PLACES // len(pens))
            raise mention.place.error(
                f"pen {names[sizes.argmax()]} has {sizes.max()} animals, above the limit of {most}. "
                "Check the column of the pens."
            )
        by_pen = np.full((sizes.max(), len(names) + 1), -1, np.int32)
        by_pen[np.arange(len(members)) - (sizes.cumsum() - sizes)[pen_of], pen_of] = members
        groups = sources.pedigree.groups
        return PenMates(sources.related, ids=animals, where="the pedigree", groups=groups, pens=pens, members=by_pen)


@dataclass(frozen=True, eq=False, kw_only=True)
class PenMates(Population):
    """An animal counts once in its pen, whether it has one record there, several or none."""

    pens: Ints  # of each line of the table
    members: Ints  # places x pens, with -1 in empty places and in a last pen for lines without one

    def of_rows(self, mention: Mention, columns: Columns, rows: list[Ints]) -> Classes:
        assert mention.grouping is not None
        animals, mates = rows[0][columns.used], self.members[:, self.pens[columns.used]]
        spread = Spread(mates.clip(0), ((mates >= 0) & (mates != animals)) * 1.0)
        return Classes(f"mates in {columns.name(mention.grouping)}", animals, self.ids, spread=spread)
