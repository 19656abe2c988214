"""The levels of a product of random factors, from those of each factor."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from common.arrays import Ints, Mask
from common.errors import DataError, ModelError, first_few
from common.structures.product import Product
from common.structures.structure import Structure
from common.terms.effects import Classes, Spread

Factors = Sequence[tuple[Structure | None, Classes]]


def multiplied(name: str, factors: Factors) -> tuple[Product, Classes]:
    """A line has each combination of its levels in the factors, with the product of their weights."""
    _require_random(name, factors)
    places = list(product(*(classes.entries() for _, classes in factors)))
    codes = np.array([[codes for codes, _ in place] for place in places]).transpose(1, 0, 2)
    weights = np.array(
        [math.prod((w for _, w in place if w is not None), start=np.ones(codes.shape[2])) for place in places]
    )
    in_use = (codes >= 0).all(axis=0) & (weights != 0)
    structure = Product(
        name, [(factor, classes.labels, levels[in_use]) for (factor, classes), levels in zip(factors, codes)]
    )
    levels = np.full(in_use.shape, -1, np.int32)
    levels[in_use] = structure.codes
    spread = Spread(levels.clip(0), weights * in_use) if any(classes.spread for _, classes in factors) else None
    return structure, Classes(
        ":".join(classes.name for _, classes in factors), levels[0], structure.levels, spread=spread
    )


def residual_cells(name: str, factors: Factors, lines: Ints, among: Mask | None) -> tuple[Product, Ints]:
    """Returns the structure of the residuals on some lines, and the cell of each. `lines` has their numbers."""
    _require_random(name, factors)
    if any(classes.spread for _, classes in factors):
        raise ModelError(f"residual_structure: {name} gives a record several levels. Write it as a term of the model.")
    chosen = slice(None) if among is None else among
    structure = Product(name, [(factor, classes.labels, classes.codes[chosen]) for factor, classes in factors])
    if (counts := np.bincount(structure.codes)).max() > 1:
        shared = np.sort(lines[chosen][structure.codes == counts.argmax()])
        raise DataError(
            f"residual_structure: lines {first_few(shared, 4)} are in the same cell of {name}, "
            f"{structure.levels[counts.argmax()]}, so their residuals would be equal. Keep sites apart with a further "
            "factor iid(site), or write the product as a term of the model, beside the usual residual."
        )
    return structure, structure.codes


def _require_random(name: str, factors: Factors) -> None:
    if any(structure and structure.groups for structure, _ in factors):
        raise ModelError(f"{name}: a product cannot hold fixed genetic groups. Make them random with random_groups.")
