"""ar1(): levels that are whole numbers, and correlate less the further apart they are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from common.labels import Labels
from mtdfnrm.structures.autoregression import Autoregression
from mtdfprep.levels import Levels, Population
from mtdfprep.model import Mention
from mtdfprep.strings.factors import ColumnOf, number_in
from mtdfprep.strings.syntax import Token
from mtdfreml.factors.factor import FactorKind
from mtdfreml.inputs.sources import Sources


class Autoregressive(FactorKind):
    name, usage, help = (
        "ar1",
        "ar1(column) or ar1(column, correlation)",
        "The correlation to the power of their distance",
    )
    argument_counts, has_ids, takes_sums, follows_columns, is_brief = (1, 2), False, True, True, True

    def read(self, mention: Mention, rest: Sequence[Token], column_of: ColumnOf) -> Mention:
        if rest and not -1 < number_in(rest[0]) < 1:
            raise rest[0].error("a correlation lies between -1 and 1.")
        return replace(mention, arguments=(number_in(rest[0]) if rest else None,))

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        table, name, (correlation,) = sources.table, mention.name, mention.arguments
        for labels in (columns := [table.labels[column] for column in mention.columns]):
            if labels.is_text.any():
                row = int(labels.is_text.argmax())
                raise mention.place.error(f"ar1() needs whole numbers, but line {table.lines[row]} has {labels[row]}.")
        if len(levels := Labels.join(columns).recode()[0]) < 2:
            raise mention.place.error("ar1() needs at least two levels. Leave the term out.")
        if correlation is None and (step := int(np.gcd.reduce(np.diff(levels.numbers)))) > 1:
            sources.warn(
                [f"the levels of {name} are multiples of {step} apart, and its correlation is that of a step of 1."]
            )
        return Population(Autoregression(name, levels, correlation), ids=levels, where=name)
