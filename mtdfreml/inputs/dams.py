"""The key `add_dams`: keeps the records whose dam is unknown in a maternal model."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from common.errors import ModelError
from common.labels import Labels
from common.structures.kinship import Relative
from common.table.table import Table
from mtdfnrm.pedigree.editing import with_own_dams
from mtdfnrm.pedigree.recoding import RecodedPedigree
from mtdfprep.genetic_terms import stated_roles, with_roles
from mtdfprep.strings.binding import Bound


def with_dams_added(
    pedigree: RecodedPedigree,
    bounds: Sequence[Bound],
    table: Table,
    stated: Mapping[str, str],
    tell: Callable[[str], None],
) -> RecodedPedigree:
    """The table's column of dams is filled in: from the pedigree, or else with a new founder for each animal."""
    pairs = set()
    for bound in bounds:
        terms = with_roles(
            bound.terms,
            bound.trait_columns,
            table,
            (pedigree.animals, pedigree.lineage),
            stated_roles(stated, table.header),
        )
        roles = [(term.trait, term.classes[0], term.role) for term in terms if term.role and not term.is_sum]
        direct = [
            (trait, column) for trait, column, role in roles if role.is_direct and role.relative is Relative.ANIMAL
        ]
        pairs |= {(a, d) for trait, a in direct for k, d, role in roles if k == trait and role.relative is Relative.DAM}
    if not pairs or pedigree.maternal_grandsire:
        raise ModelError("add_dams needs a model with a direct and a maternal effect, and a pedigree with dams.")
    has_record = np.any([~np.isnan(table.reals[k]) for bound in bounds for k in bound.trait_columns], axis=0)
    for of_animal, of_dam in sorted(pairs):
        animals, dams = pedigree.animals.find(table.labels[of_animal]), table.labels[of_dam]
        is_group = np.isin(pedigree.animals.find(dams), np.arange(pedigree.groups))
        if len(lines := np.flatnonzero(has_record & (dams.unknown | is_group) & (animals >= pedigree.groups))):
            before = len(pedigree.animals)
            pedigree, dam_ids = with_own_dams(pedigree, animals[lines])
            places = np.arange(len(dams))
            places[lines] = len(dams) + np.arange(len(lines))
            table.labels[of_dam] = Labels.join([dams, dam_ids]).take(places)
            tell(
                f"{len(lines)} records without a dam in {table.column_name(of_dam)} got the pedigree's, or else one of "
                f"{len(pedigree.animals) - before} new dams, named dam_of_ID."
            )
    return pedigree
