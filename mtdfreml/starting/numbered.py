"""The matrices G, C and R in the JSON of mtdfrun, under the names and labels of a model string."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from common.design import Design
from common.terms.effects import Effect, Kind
from mtdfprep.covariances import RESIDUAL
from mtdfreml.starting.given import Given

LABEL = re.compile(r"([amTe])(\d+)(?: C(\d+))?")  # a1, m1, T1 C3 or e1
KINDS = {"a": Kind.ANIMAL, "m": Kind.SECOND_ANIMAL, "T": Kind.UNCORRELATED}


def by_name(given: Given, design: Design, warn: Callable[[str], None]) -> Given:
    traits = _traits(given, design, warn)
    places = {
        effect: (name, layout.labels[k])
        for name, layout in design.random_terms.items()
        for k, effect in enumerate(layout.effects)
    }
    before = given.meanings
    matrices = {name: matrix for name, matrix in given.matrices.items() if name not in given.labels}
    labels, rows = dict[str, list[str]](), dict[str, Any]()
    for source in (name for name in "GCR" if name in given.matrices):
        taken = dict[str, dict[int, str]]()
        for row, label in enumerate(given.labels[source]):
            if not (match := LABEL.fullmatch(label)) or (trait := traits.get(int(match[2]) - 1)) is None:
                continue
            if source == "R":
                taken.setdefault(RESIDUAL, {})[row] = design.traits[trait].name
                continue
            facts = {"column": int(match[3] or 0)} | before.get("rows", {}).get(f"{source}: {label}", {})
            rivals = sum(row_label.partition(" ")[0] == label.partition(" ")[0] for row_label in given.labels[source])
            if effect := _effect(
                [e for e in design.of_kind(KINDS[match[1]], trait=trait) if not e.covariate], facts, rivals
            ):
                taken.setdefault(places[effect][0], {})[row] = places[effect][1]
                rows |= (
                    {": ".join(places[effect]): facts}
                    if facts.get("role") in ("sire proportion", "heritability")
                    else {}
                )
            elif given.matrices[source][row][row]:
                warn(f"{given.name} also has {label} in {source}, which no single term of this model stands for.")
        for name, sources in taken.items():
            if name not in matrices:
                matrices[name] = np.array(given.matrices[source], float)[np.ix_(list(sources), list(sources))].tolist()
                labels[name] = list(sources.values())
    of_traits = before.get("traits", {})
    named = {
        design.traits[k].name: of_traits[name]
        for j, k in traits.items()
        if (name := given.facts["traits"][j]) in of_traits
    }
    facts = {**given.facts, "meanings": {"traits": named, "rows": rows, "covariates": {}}}
    return replace(given, matrices=matrices, labels=labels, facts=facts)


def _traits(given: Given, design: Design, warn: Callable[[str], None]) -> dict[int, int]:
    """The names that were typed as answers need not be those of the columns."""
    typed, names = given.facts["traits"], [_plain(trait.name) for trait in design.traits]
    positions = {j: names.index(_plain(name)) for j, name in enumerate(typed) if _plain(name) in names}
    if not positions and len(typed) == len(names):
        pairs = ", ".join(f"'{name}' for {trait.name}" for name, trait in zip(typed, design.traits))
        warn(f"the traits of {given.name} have other names, and are taken in their order: {pairs}.")
        return dict(enumerate(range(len(names))))
    return positions


def _effect(effects: list[Effect], facts: dict[str, Any], rivals: int) -> Effect | None:
    """The only one, or else the only one with that name, number of levels or place on the line."""
    if len(effects) == 1 and rivals == 1 and facts.get("levels", effects[0].size) == effects[0].size:
        return effects[0]
    tests: list[Callable[[Effect], bool]] = [
        lambda effect: (
            _plain(facts.get("name", ""))
            in (_plain(effect.name), _plain(effect.classes.name if effect.classes else "?"))
        ),
        lambda effect: effect.size == facts.get("levels"),
        lambda effect: effect.classes is not None and effect.classes.column + 1 == facts["column"],
        lambda effect: rivals == 1,
    ]
    return next((matches[0] for test in tests if len(matches := list(filter(test, effects))) == 1), None)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
