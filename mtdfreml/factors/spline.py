"""spline(): the penalized spline of Eilers and Marx (1996), written as a random term (Currie and Durban 2002)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from common.arrays import Floats, Mask
from common.labels import Labels
from common.structures.inverse import KnownInverse
from common.structures.triangle import Triangle
from common.terms.effects import Classes, Covariate, Spread
from mtdfprep.columns import Columns
from mtdfprep.levels import Levels
from mtdfprep.model import Mention
from mtdfprep.strings.factors import ColumnOf, number_in
from mtdfprep.strings.syntax import Token
from mtdfreml.factors.factor import FactorKind
from mtdfreml.inputs.sources import Sources

MOST_SEGMENTS = 200


class Spline(FactorKind):
    name, usage, help = "spline", "spline(column, segments)", "None. The levels are the bends of a smooth curve"
    argument_counts, has_ids, multiplies, follows_columns = (2,), False, False, True

    def read(self, mention: Mention, rest: Sequence[Token], column_of: ColumnOf) -> Mention:
        if (segments := number_in(rest[0])) % 1 or not 1 <= segments <= MOST_SEGMENTS:
            raise rest[0].error(f"the number of segments is a whole number from 1 to {MOST_SEGMENTS}.")
        return replace(mention, columns=(), covariate=mention.columns[0], arguments=(int(segments),))

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        bends = Labels(np.arange(1, mention.arguments[0] + 2))
        return Bends(KnownInverse(mention.name, bends, Triangle.diagonal(np.ones(len(bends))), 0.0))


@dataclass(frozen=True, eq=False)
class Bends(Levels):
    def classes(self, mention: Mention, columns: Columns, valid: Mask) -> Classes:
        assert mention.covariate is not None and self.structure is not None
        covariate, labels = columns.reals(mention.covariate), self.structure.levels
        curve = PenalizedBasis(
            covariate, covariate.values[valid].min(), covariate.values[valid].max(), *mention.arguments
        )
        if curve.low == curve.high:
            raise mention.place.error(f"{covariate.name} has a single value, so there is no curve. Leave the term out.")

        def make() -> Classes:
            weights = curve.at(np.nan_to_num(covariate.values, nan=curve.low))
            codes = np.broadcast_to(np.arange(len(labels), dtype=np.int32)[:, None], weights.shape)
            return Classes(covariate.name, codes[0], labels, spread=Spread(codes, weights), curve=curve)

        return columns.once((mention, curve.low, curve.high), make)


@dataclass(frozen=True)
class PenalizedBasis:
    """The columns B D'(DD')^-1, for cubic B-splines B on equal segments and second differences D."""

    covariate: Covariate
    low: float
    high: float
    segments: int

    def at(self, values: Floats) -> Floats:
        places = (values - self.low) / (self.high - self.low) * self.segments
        distances = np.abs(places - np.arange(-1, self.segments + 2)[:, None])
        splines = ((2 - distances).clip(0) ** 3 - 4 * (1 - distances).clip(0) ** 3) / 6
        differences = np.diff(np.eye(len(splines)), 2, axis=0)
        return np.linalg.solve(differences @ differences.T, differences) @ splines
