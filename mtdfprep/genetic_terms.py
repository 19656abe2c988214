"""Gives each genetic term of a model string its role, from the data and the pedigree."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from common.design import GENETIC, Kind
from common.kinship import Lineage, Relative
from common.labels import Labels
from common.roles import IdColumn, Part, named_relative, parts_of
from common.table.table import Table
from mtdfprep.model import Term

MOST_WITNESSES = 2
Kin = tuple[Labels, Lineage]  # the animals of a pedigree, and their parents


def witness_columns(terms: Sequence[Term], header: Sequence[str]) -> set[int]:
    """Those that may name the recorded animal, where no genetic term does so by its name."""
    genetic = {term.classes[0] for term in terms if term.kind in GENETIC}
    if not genetic or any(named_relative(header[k]) is Relative.ANIMAL for k in genetic):
        return set()
    named = [k for k, name in enumerate(header) if named_relative(name) is Relative.ANIMAL]
    return set(named[:MOST_WITNESSES] or [0]) - genetic


def with_roles(terms: Sequence[Term], traits: Sequence[int], table: Table, pedigree: Kin | None) -> list[Term]:
    """`traits` are their columns."""
    genetic = [term for term in terms if term.kind in GENETIC]
    recorded = [~np.isnan(table.reals[column]) for column in traits]
    lineage = pedigree[1] if pedigree else None

    @cache
    def id_column(column: int) -> IdColumn:
        labels, name = table.labels[column], table.header[column]
        if (
            len({term.classes for term in genetic}) == 1
            and named_relative(name) is Relative.ANIMAL
            and column == genetic[0].classes[0]
        ):
            return IdColumn(name, np.zeros(0, int))  # the usual case needs no look at the records
        codes = np.where(labels.unknown, -1, labels.recode()[1])
        used = [recorded[term.trait] & (codes >= 0) for term in genetic if term.classes[0] == column] or [codes >= 0]
        repeats = max(float(own.sum()) / max(len(np.unique(codes[own])), 1) for own in used)
        rows = pedigree[0].find(labels) if pedigree else codes
        has_permanent = any(term.matrix and term.kind not in GENETIC and term.classes == (column,) for term in terms)
        return IdColumn(name, np.where(np.any(used, axis=0), rows, -1), repeats, has_permanent)

    witnesses = [id_column(k) for k in sorted(witness_columns(terms, table.header) & table.labels.keys()) if lineage]
    parts: dict[tuple[int, int], Part] = {}
    for trait in {term.trait for term in genetic}:
        columns = list(dict.fromkeys(term.classes[0] for term in genetic if term.trait == trait))
        found = parts_of([id_column(column) for column in columns], lineage, witnesses)
        parts |= {(trait, column): part for column, part in zip(columns, found)}
    return [
        replace(term, kind=Kind.ANIMAL if part.is_direct else Kind.SECOND_ANIMAL, part=part)
        if term.kind in GENETIC and (part := parts[term.trait, term.classes[0]])
        else term
        for term in terms
    ]
