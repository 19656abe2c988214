"""The forms that `[form]` may name. The reader of that key, its hints and the docs' table all use this list."""

import re
from collections.abc import Sequence

from common.errors import ModelError, nearest
from common.forms.compound import Compound
from common.forms.diagonal import Diagonal
from common.forms.equal import Equal
from common.forms.factor_analytic import FactorAnalytic
from common.forms.form import Form
from common.forms.full import Full
from common.forms.reduced_rank import ReducedRank

FORMS: list[type[Form]] = [Full, Diagonal, Equal, Compound, ReducedRank, FactorAnalytic]


def usage(form: type[Form]) -> str:
    return f"{form.name}(k)" if form.takes_order else form.name


def form_named(text: str, matrix: str, labels: Sequence[str]) -> Form:
    """Makes the form that the text names, for a matrix with these rows."""
    written = re.fullmatch(r"\s*(\w+)\s*(?:\(\s*(\d{1,4})\s*\))?\s*", text)
    kind = next((form for form in FORMS if written and form.name == written[1].lower()), None)
    if written is None or kind is None:
        raise ModelError(f"form: there is no form '{text[:60]}'. {nearest(text, map(usage, FORMS), 'forms')}")
    if kind.takes_order != bool(written[2]):
        raise ModelError(f"form: write that of {matrix} as {usage(kind).replace('(k)', '(1)')}.")
    order = int(written[2] or 0)
    if kind.takes_order and order == 0:
        raise ModelError(f"form: {kind.name}() of {matrix} needs at least one factor. Use diagonal, or {kind.name}(1).")
    return kind(labels, order)
