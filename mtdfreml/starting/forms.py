"""The key `form`: gives matrices their forms, and brings starting values into them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from common.design import Design
from common.errors import ModelError
from common.forms.form import Form, ParametricForm
from common.forms.full import FULL
from common.forms.registry import form_named
from common.structures.parameter import Matrices
from common.terms.covariance import Covariance, Residual
from mtdfreml.keys import Options
from mtdfreml.starting.names import by_matrix, known_to
from mtdfrun.equations.parameters import Space, coordinates_key

SAME, ROUNDED = 2e-6, 0.01  # the largest misfit of an element, as a share of its two standard deviations


def with_forms(design: Design, options: Options) -> Design:
    """In a batch of traits or pairs, a matrix that is left with too few rows for its form is full."""
    covariances, is_part = dict(design.covariances), options.batch in ("traits", "pairs")
    for name, text in by_matrix(
        design, known_to(design, options.form) if options.batch else options.form, "form"
    ).items():
        if (covariance := covariances.get(name)) is None:
            raise ModelError(f"form: {name} is a single number, and has no form. Leave it out.")
        form = form_named(text, name, covariance.labels)
        elements = len(covariance.elements)
        count = form.count if isinstance(form, ParametricForm) else 0
        if form.order > form.size or (count > elements and (options.verb != "solve" or is_part)):
            if is_part:
                continue
            remedy = "Use fewer factors, or full." if form.takes_order else "Leave the form out."
            raise ModelError(
                f"form: {form} has more parameters than {name}, with {form.size} rows, has elements. {remedy}"
            )
        _require_suitable(name, covariance, form)
        covariances[name] = replace(covariance, form=form)
    return replace(design, covariances=covariances) if options.form else design


def _require_suitable(name: str, covariance: Covariance, form: Form) -> None:
    if form.is_singular and isinstance(covariance, Residual):
        raise ModelError(
            f"form: {form} would leave some combination of the traits without a residual. Use fa({form.order})."
        )
    for i, j in covariance.elements if isinstance(form, ParametricForm) else ():
        if form.links[i, j] and not covariance.may_covary(i, j):
            rows = f"{covariance.labels[i]} and {covariance.labels[j]}"
            raise ModelError(
                f"form: in {name}, {rows} have different levels, so they cannot covary. Use diagonal or equal."
            )


def as_given(design: Design, start: Matrices, names: Iterable[str], warn: Callable[[str], None]) -> Design:
    """These matrices will not be estimated, so one that lacks its form is taken as it is, and as full."""
    covariances = dict(design.covariances)
    for name in (name for name in names if covariances[name].form.name != "full"):
        form, matrix = covariances[name].form, start[name]
        deviations = np.sqrt(matrix.diagonal().clip(1e-6 * matrix.diagonal().max()))
        misfit = np.max(np.abs(form.nearest(matrix) - matrix) / np.outer(deviations, deviations)) if matrix.any() else 0
        if misfit > SAME and misfit < ROUNDED and form.is_singular:
            warn(f"{name} is off the form {form} by {misfit:.1g} of a correlation, so the nearest such matrix is used.")
        elif misfit > SAME or not matrix.any():
            covariances[name] = replace(covariances[name], form=FULL)
            if misfit:
                warn(f"{name} does not have the form {form}, and is used as it was given.")
    return design if covariances == design.covariances else replace(design, covariances=covariances)


def searchable(space: Space, is_rough: Mapping[str, bool]) -> Space:
    """Moves the start of each estimated form to where a search can leave it."""
    start = dict(space.start)
    for name, form, _ in space.free_forms():
        start[coordinates_key(name)] = values = form.searchable(start[coordinates_key(name)], is_rough[name])
        start[name] = form.matrix(values)
    return Space(space.design, start, space.held) if space.forms else space
