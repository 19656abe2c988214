"""Gives the factors of a model string their meaning, on the columns of a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from common import limits
from common.design import GENETIC, Kind
from common.errors import nearest
from mtdfprep.model import Regressor, Shape, Term
from mtdfprep.strings.syntax import FOREIGN, Equation, Factor, Token

FORMS = {  # how each factor is written, and the numbers of arguments that it takes
    "class": ("class(column)", (1,)),
    "cov": ("cov(column)", (1,)),
    "poly": ("poly(column, order)", (2,)),
    "leg": ("leg(column, order) or leg(column, order, low, high)", (2, 4)),
    "animal": ("animal(column)", (1,)),
    "iid": ("iid(column) or iid(column, column)", range(1, 20)),
    "ar1": ("ar1(column) or ar1(column, correlation)", (1, 2)),
    "given": (
        'given(column, "file") or given(column, "file", inverse), with the file of IDs after the first if it has none',
        (2, 3, 4),
    ),
    "mqtl": ('mqtl(column, "file")', (2,)),
    "genomic": ("genomic(column)", (1,)),
    "single_step": ("single_step(column)", (1,)),
}
RANDOM = {
    **dict.fromkeys(("animal", "genomic", "single_step"), Kind.ANIMAL),
    **dict.fromkeys(("ar1", "given", "mqtl"), Kind.CORRELATED),
    "iid": Kind.UNCORRELATED,
}
INTERCEPT = "intercept"


@dataclass(frozen=True)
class Relation:
    """What a random factor says about the covariance between its levels."""

    factor: str
    column: int
    place: Token = field(compare=False)
    correlation: float | None = None
    file: str = ""
    is_inverse: bool = False
    id_file: str = ""  # where the file has no IDs of its own


@dataclass
class Bound:
    traits: list[Token] = field(default_factory=list)
    trait_columns: list[int] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)  # the fixed ones first
    relations: dict[str, Relation] = field(default_factory=dict)  # by matrix
    bare_classes: dict[int, Token] = field(default_factory=dict)  # by column: they must hold no fractions


def names_in(equations: Sequence[Equation]) -> set[str]:
    factors = [factor for equation in equations for term in equation.terms for factor in term]
    return {one.trait.text for one in equations} | {(one.arguments or [one.head])[0].text for one in factors}


def spelled(name: str) -> str:
    """As a model string writes the name of a column."""
    return name if re.fullmatch(r"[\w.]+", name) else f"`{name}`"


def bind(equations: Sequence[Equation], header: Sequence[str], table: str) -> Bound:
    if len(equations) > limits.TRAITS:
        raise equations[limits.TRAITS].trait.error(f"more than the limit of {limits.TRAITS} traits.")
    binder = _Binder(header, table)
    for equation in equations:
        binder.add(equation)
    binder.bound.terms.sort(key=lambda term: bool(term.matrix))
    return binder.bound


class _Binder:
    def __init__(self, header: Sequence[str], table: str) -> None:
        self.header, self.table, self.bound = list(header), table, Bound()

    def add(self, equation: Equation) -> None:
        bound, trait, column = self.bound, len(self.bound.traits), self.column(equation.trait)
        if column in bound.trait_columns:
            raise equation.trait.error("this trait has an equation already. Write one for each trait.")
        if len(equation.terms) > limits.EFFECTS_PER_TRAIT:
            raise equation.trait.error(f"more than the limit of {limits.EFFECTS_PER_TRAIT} terms.")
        bound.traits.append(equation.trait)
        bound.trait_columns.append(column)
        terms = [Term(Kind.FIXED, trait, INTERCEPT, is_intercept=True)]
        for written in equation.terms:
            if factors := [factor for factor in written if not self._is_intercept(factor)]:
                term, place = self._term(trait, factors), written[0].place.through(written[-1].place)
                if column in [*term.label_columns, *(one.column for one in term.regressors)]:
                    raise place.error("a trait cannot be in its own model. Name another column.")
                if any(_content(term) == _content(earlier) for earlier in terms):
                    raise place.error("this term is in the equation already. Leave it out.")
                terms.append(term)
        bound.terms += terms

    def column(self, token: Token) -> int:
        if (count := self.header.count(token.text)) > 1:
            raise token.error(f"{self.table} has {count} columns named '{token.text}'. Rename all but one.")
        if count == 0:
            hint = nearest(token.text, filter(None, self.header), "columns")
            raise token.error(f"{self.table} has no column '{token.text}'. {hint}")
        return self.header.index(token.text)

    def _is_intercept(self, factor: Factor) -> bool:
        is_word = factor.head.kind != "ticked" and factor.arguments is None
        return is_word and (factor.head.text == INTERCEPT or (factor.head.text == "1" and "1" not in self.header))

    def _term(self, trait: int, factors: list[Factor]) -> Term:
        classes: list[int] = []
        coefficients: list[Regressor | int] = []
        names, random = [], None
        for factor in factors:
            function, (first, *rest) = self._checked(factor)
            column = self.column(first)
            if function in RANDOM:
                if random:
                    raise factor.place.error(
                        "a term has at most one random factor. For their combinations, write iid(a, b)."
                    )
                random = self._random(trait, factor, function, column, rest)
                names.append(random.name)
            elif function in ("", "class"):
                if column in classes:
                    raise factor.place.error("this class is in the term already.")
                classes.append(column)
                coefficients.append(column)
                names.append(spelled(first.text))
                self.bound.bare_classes |= {} if function else {column: first}
            else:
                coefficients.append(self._regressor(function, column, rest))
                names.append(f"{function}({', '.join([spelled(first.text), *(one.text for one in rest)])})")
        if random:
            return replace(random, name="*".join(names), coefficients=tuple(coefficients))
        regressors = tuple(one for one in coefficients if isinstance(one, Regressor))
        return Term(
            Kind.COVARIATE if regressors else Kind.FIXED,
            trait,
            "*".join(names),
            tuple(classes),
            regressors,
            factors=tuple(names),
        )

    def _checked(self, factor: Factor) -> tuple[str, tuple[Token, ...]]:
        if factor.arguments is None:
            return "", (factor.head,)
        if (function := factor.head.text) not in FORMS:
            hint = FOREIGN.get(function) or nearest(function, FORMS, "factors")
            raise factor.head.error(f"there is no factor '{function}'. {hint}")
        form, counts = FORMS[function]
        if len(factor.arguments) not in counts:
            raise factor.place.error(f"write this as {form}.")
        return function, factor.arguments

    def _regressor(self, function: str, column: int, rest: list[Token]) -> Regressor:
        if not rest:
            return Regressor(column, Shape(function))
        lowest, order = int(function == "poly"), _number(rest[0])
        if order != int(order) or not lowest <= order <= limits.POLYNOMIAL_ORDER:
            raise rest[0].error(f"the order is a whole number from {lowest} to {limits.POLYNOMIAL_ORDER}.")
        span = (_number(rest[1]), _number(rest[2])) if rest[1:] else None
        if span and span[0] >= span[1]:
            raise rest[1].through(rest[2]).error("give the low end of the range, then the high one.")
        return Regressor(column, Shape(function), int(order), span)

    def _random(self, trait: int, factor: Factor, function: str, column: int, rest: list[Token]) -> Term:
        columns = (column, *map(self.column, rest)) if function == "iid" else (column,)
        name = f"{function}({', '.join(spelled(self.header[k]) for k in columns)})"
        matrix = function if RANDOM[function] in GENETIC else name
        relation = Relation(function, column if matrix == name else -1, factor.place)
        if function == "ar1" and rest:
            if not -1 < (correlation := _number(rest[0])) < 1:
                raise rest[0].error("a correlation lies between -1 and 1.")
            relation = replace(relation, correlation=correlation)
        elif function in ("given", "mqtl"):
            ids = [one for one in rest[1:] if one.text != "inverse"]
            if ids[1:] or (ids and ids[0].kind != "text"):
                raise ids[-1].error("only a file of IDs, in quotes, and the word inverse can follow the file.")
            id_file = ids[0].text if ids else ""
            relation = replace(relation, file=rest[0].text, is_inverse=len(rest) > 1 + len(ids), id_file=id_file)
        if (earlier := self.bound.relations.setdefault(matrix, relation)).file != relation.file:
            raise factor.place.error(
                f"{name} has another file before, and a column has one matrix. To fit both, copy the column of IDs in "
                "the data, and name the copy here."
            )
        if earlier != relation:
            raise factor.place.error(
                f"{name} is written otherwise before. Its terms share one matrix, so write them alike."
            )
        return Term(RANDOM[function], trait, name, columns, matrix=matrix)


def _content(term: Term) -> tuple[object, ...]:
    return term.matrix, set(term.classes), sorted(map(repr, term.coefficients))


def _number(token: Token) -> float:
    if token.kind != "number" or not abs(float(token.text)) <= limits.LARGEST_VALUE:
        raise token.error("expected a number.")
    return float(token.text)
