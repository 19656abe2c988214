"""Terms that are sound, but that someone used to R or ASReml may have meant otherwise."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from common.design import Design
from common.terms.effects import FIXED, Kind
from mtdfprep.model import ModelTerm
from mtdfprep.strings.binding import Bound, spelled

MEASURE = re.compile(
    r"(?i)(.*[-_ .])?(age|days?|dim|weight|wt|length|height|temp\w*|dose|time|hours?|size)([-_ .].*|\w{0,3})"
)
GROUPING = re.compile(
    r"(?i).*(class|group|grp|cat|code|level|herd|flock|farm|year|season|hys|htd|test|cg|pen|batch|block).*"
)
MANY_LEVELS = 20


def term_warnings(design: Design, terms: Sequence[ModelTerm], bound: Bound) -> Iterator[str]:
    """`terms` has the term behind each effect."""
    doubts = []
    for effect, term in zip(design.effects, terms):
        if term.kind == Kind.FIXED and len(term.classes) == 1 and (place := bound.bare_classes.get(term.classes[0])):
            levels, name = effect.level_labels, spelled(place.text)
            if (
                len(levels) > MANY_LEVELS
                and np.all(levels.is_number)
                and MEASURE.fullmatch(place.text)
                and not GROUPING.fullmatch(place.text)
            ):
                doubts.append(
                    f"{name} is fitted as a class of {len(levels)} levels. Write cov({name}) for a regression, or "
                    f"class({name}) if a class is meant."
                )
    for term, mention in [(random, factor) for random in terms for factor in random.mentions]:
        fixed = (other for other in terms if other.trait == term.trait and other.kind == Kind.COVARIATE)
        if mention.covariate is not None and not any(mention.covariate in other.real_columns for other in fixed):
            slope = mention.name.replace(mention.factor, "cov", 1)
            doubts.append(f"{mention.name} holds only the bends of a curve, and no slope. Add {slope} beside it.")
    return iter(dict.fromkeys(doubts))


def lone_interactions(terms: Sequence[ModelTerm]) -> Iterator[str]:
    """A fixed product stands for the interaction alone, where in R it brings its factors too."""
    fixed = [term for term in dict.fromkeys(terms) if term.kind in FIXED]
    for term in {term.name: term for term in fixed if len(term.classes) + len(term.regressors) > 1}.values():
        if lacking := [
            name for name in term.factors if not any(o.trait == term.trait and o.name == name for o in fixed)
        ]:
            yield f"{term.name} is the interaction alone. For main effects, add {' + '.join(lacking)}."
