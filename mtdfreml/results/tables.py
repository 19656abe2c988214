"""The tables that a model string adds to those of mtdfrun."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from common.terms.effects import FIXED
from common.tidy import Piece, Tidy
from mtdfprep.model import ModelTerm
from mtdfreml.building import Built
from mtdfrun.inference.wald import WaldTests
from mtdfrun.results.outcome import Outcome
from mtdfrun.settings import Observer

WALD_COLUMNS = ("trait", "effect", "df", "chi_square", "p")
WaldRow = tuple[str, str, int, float, float]


def wald_rows(built: Built, outcome: Outcome, observer: Observer) -> list[WaldRow]:
    assert outcome.sampling is not None
    tests, rows = WaldTests(outcome.space, outcome.matrices, outcome.sampling, outcome.settings), list[WaldRow]()
    pairs = [(term, effect) for term, effect in zip(built.terms, outcome.design.effects) if term.kind in FIXED]
    for term in dict.fromkeys(term for term, _ in pairs if not term.is_intercept):
        of_term = [effect for other, effect in pairs if other is term]
        containing = [
            effect for other, effect in pairs if other.trait == term.trait and _columns(term) < _columns(other)
        ]
        observer.progress(f"Wald test {len(rows) + 1}: {term.name[:40]}")
        test = tests.test(of_term, containing)
        count = test.degrees_of_freedom
        numbers = (test.statistic, float(chdtrc(count, test.statistic))) if count else (np.nan, np.nan)
        rows.append((outcome.design.traits[term.trait].name, term.name, count, *numbers))
    observer.pause()
    return rows


def _columns(term: ModelTerm) -> set[tuple[int, bool]]:
    return {(column, False) for column in term.classes} | {(regressor.column, True) for regressor in term.regressors}


def fitted_table(outcome: Outcome) -> Tidy:
    def pieces() -> Iterator[Piece]:
        for k, trait in enumerate(outcome.design.traits):
            lines = outcome.design.lines[outcome.design.valid(k)]
            order = np.argsort(lines, kind="stable")
            fitted, residuals = (values[order] for values in outcome.fitted_and_residuals(k))
            numbers = {"observed": fitted + residuals, "fitted": fitted, "residual": residuals}
            yield {"line": lines[order], "trait": trait.name, **numbers}

    return Tidy(("line", "trait", "observed", "fitted", "residual"), pieces())


def left_out_table(built: Built) -> Tidy:
    pieces = (
        {
            "line": omission.lines[lost],
            "trait": trait.name,
            "column": built.header[omission.column],
            "cause": omission.fault.cause,
        }
        for omission in built.left_out
        for trait, lost in zip(built.design.traits, omission.records)
        if lost.any()
    )
    return Tidy(("line", "trait", "column", "cause"), pieces)
