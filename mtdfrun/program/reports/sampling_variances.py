"""MTDF67: blocks of the inverse, contrasts and expectations."""

from collections.abc import Iterator

import numpy as np

from common.arrays import Floats
from common.formatting import REAL_FIELD, fields, number, table
from mtdfrun.program.reports.report import NumberedReport
from mtdfrun.results.findings import not_estimable


def sampling_variances(report: NumberedReport) -> Iterator[str]:
    yield from (f"   {line}" for line in report.answers.description)
    for equations, block in report.blocks:
        yield from ["", f" Block of inverse for equations {_span(equations)}", *_numbered_rows(equations, block)]
    for k, contrast in enumerate(report.contrasts, 1):
        yield from [
            "",
            f" Contrast {k} with no. elements {len(contrast.elements)}",
            " Rows and coefficients for contrast",
        ]
        for equation, coefficient in contrast.elements:
            what = report.outcome.design.describe_equation(equation)
            yield f"   Row {equation + 1} coefficient {number(coefficient)}   ({what})"
        mark = "   NOT ESTIMABLE" if len(contrast.depends_on) else ""
        value = f"= {number(contrast.value, 9)}" if report.gives_solutions else "(option 4 gives its value)"
        yield f" Contrast: {k} {value}{mark}"
        yield f"     with SE = {number(contrast.error, 9)}{mark}"
        if mark:
            yield f" This contrast is {not_estimable(report.outcome.design, contrast)}."
    for parameters, solutions, coefficients in report.expectations:
        yield from [
            "",
            f" Contributions of parameters {_span(parameters)}",
            f" To expectations for solutions {_span(solutions)}",
        ]
        yield from [f" Parameter: Coefficients for solutions {_span(solutions)}", " " * 10 + fields("SOLUTION")]
        yield f" {'PARAMETER':>9}" + fields(*(k + 1 for k in solutions))
        yield from _numbered_rows(parameters, coefficients)


def _span(equations: range) -> str:
    return f"{equations.start + 1} to {equations.stop}"


def _numbered_rows(equations: range, matrix: Floats) -> Iterator[str]:
    return table(" %9d" + REAL_FIELD * matrix.shape[1], [np.array(equations) + 1, *matrix.T])
