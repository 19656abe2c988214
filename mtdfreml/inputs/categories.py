"""Traits in words or in ordered categories, as the numbers 0, 1 and so on."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from common.errors import DataError, first_few
from common.labels import Labels
from common.table.cells import is_number, labels_of
from common.table.table import Table, Wanted
from mtdfprep.model import ModelTerm
from mtdfreml.inputs.tables import Named

LOW_WORDS = (
    "no",
    "n",
    "false",
    "f",
    "absent",
    "negative",
    "neg",
    "dead",
    "open",
    "healthy",
    "normal",
    "control",
    "low",
)
LIKE_MISSING = ("nan", "inf", "-inf", "#n/a")
MOST_WORDS = 50


def read_with_categories(source: Named, wanted: Wanted, traits: Mapping[int, bool]) -> Table:
    """`traits` tells for the column of each whether it is a threshold trait."""
    table, declared = source.read(wanted), {column: source.declared_order(column) for column in traits}
    in_order = {k for k, order in declared.items() if order and (traits[k] or not all(map(is_number, order)))}
    in_words = {k for k in traits if table.faults.found and np.isnan(table.reals[k]).all()}
    warnings = []
    if columns := in_order | in_words:
        labels, incidental = {*wanted.labels, *columns}, {*wanted.incidental, *columns}
        worded = source.read(replace(wanted, labels=labels, reals=set(wanted.reals) - columns, incidental=incidental))
        categories = {
            k: _in_order(worded.labels[k], declared[k]) if k in in_order else _two_words(worded, k) for k in columns
        }
        if all(categories.values()):
            table = worded
            for column, (values, names) in ((k, labels) for k, labels in sorted(categories.items()) if labels):
                table.reals[column], table.categories[column] = values, names
                if not (traits[column] and column in in_order):
                    coding = first_few(f"{name} = {number}" for number, name in enumerate(names))
                    warnings.append(f"{table.header[column]} is in words, which are taken as {coding}.")
    table.warnings += warnings
    return table


def unkept_orders(source: Named, table: Table, terms: Sequence[ModelTerm], traits: Collection[int]) -> list[str]:
    """Warnings of declared orders that would matter to the results, and that these uses do not follow."""
    as_rows = {factor for term in terms if term.matrix for factor in term.coefficients if isinstance(factor, int)}
    as_numbers = {
        *traits,
        *(regressor.column for term in terms for regressor in term.regressors),
    } - table.categories.keys()
    as_numbers |= {term.classes[0] for term in terms if term.matrix.startswith("ar1")}
    warnings = []
    for column in sorted(as_rows | as_numbers):
        if not (order := source.declared_order(column)):
            continue
        is_numeric = column not in as_rows and all(map(is_number, order))
        places = np.array(order, float) if is_numeric else labels_of(order).recode()[1]
        if (np.diff(places) < 0).any():
            use = "is fitted by its numbers" if is_numeric else "its levels are sorted, also as rows of a matrix"
            warnings.append(f"{table.column_name(column)} declares the order {first_few(order)}, but {use}.")
    return warnings


def _in_order(labels: Labels, order: list[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    codes = labels_of(order).find(labels)
    return np.where((codes >= 0) & ~labels.missing, codes, np.nan), tuple(order)


def _two_words(table: Table, column: int) -> tuple[np.ndarray, tuple[str, ...]] | None:
    """Case does not matter. A word such as no comes first, and otherwise the first in the alphabet."""
    levels, codes = table.labels[column].recode()
    if not 1 < len(levels) <= MOST_WORDS or levels.like_unknown.any():
        return None
    typed = levels.as_typed()
    words = sorted({word.casefold() for word in typed}, key=lambda word: (word not in LOW_WORDS, word))
    if len(words) < 2 or set(words) & set(LIKE_MISSING) or any(map(is_number, words)):
        return None
    if len(words) > 2:
        raise DataError(
            f"{table.name}, {table.column_name(column)}: the trait has {len(words)} categories in words, whose order "
            f"is not known: {first_few(typed)}. Number them, or give a data frame with an ordered categorical. If one "
            "stands for missing, say so with --missing."
        )
    numbers = [words.index(word.casefold()) for word in typed]
    return np.array([*numbers, np.nan])[codes], (typed[numbers.index(0)], typed[numbers.index(1)])
