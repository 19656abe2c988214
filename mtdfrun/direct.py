"""Sets up the direct solver: constraints, ordering, the memory it needs, and the factor."""

import time
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from common.arrays import Ints
from common.errors import UserError
from common.files.model import GENETIC, Kind
from mtdfrun.dependencies import Constraints, find_constraints
from mtdfrun.design import build_design, bundles
from mtdfrun.equations import Coefficients, contributions
from mtdfrun.inputs import Inputs
from mtdfrun.likelihood import Likelihood
from mtdfrun.linalg import ordering
from mtdfrun.linalg.engines import Engine
from mtdfrun.memory import TooLarge
from mtdfrun.parameters import Space
from mtdfrun.relationships import Relationships

BYTES_PER_CONTRIBUTION = 75  # at the peak of assembly
BYTES_PER_FACTOR_ENTRY = 14  # with the padding of supernodes
BYTES_PER_INVERSE_ENTRY = 28  # the selected inverse, and the copy that CHOLMOD hands over


@dataclass(frozen=True)
class Direct:
    likelihood: Likelihood
    constraints: Constraints
    order: Ints  # of all equations, to be saved
    reordered: bool
    ordering_seconds: float
    memory: float
    memory_with_inverse: float


def set_up_direct(
    inputs: Inputs,
    space: Space,
    relationships: Relationships,
    by_user: Collection[int],
    engine: Engine,
    memory: float,
    saved_order: Ints | None = None,
    inverts: bool = True,
) -> Direct:
    """Raises TooLarge before taking more than `memory` bytes."""
    model, records = inputs.model, inputs.records
    if (assembly := BYTES_PER_CONTRIBUTION * _least_contributions(inputs, space)) > memory:
        raise TooLarge(assembly, memory)
    if relationships.supplied:
        relationships.examine_supplied(memory)
    constraints = find_constraints(model, records, relationships, by_user, memory)
    design = build_design(model, records, space, relationships)
    in_use = np.arange(model.equations) < model.of_kind(Kind.ANIMAL)[0].first
    for term in design.terms:
        if not term.is_residual:
            in_use[term.index] = True
    in_use[constraints.zeroed] = False
    if len(kept := np.flatnonzero(in_use)) == 0:
        raise UserError("the model has no equations left. Fit a fixed effect, or give a random effect a variance.")

    parts = contributions(design, kept)
    began = time.perf_counter()
    graph = ordering.graph_of(parts.rows, parts.columns, len(kept))
    per_entry = BYTES_PER_FACTOR_ENTRY + BYTES_PER_INVERSE_ENTRY * inverts
    assembly = BYTES_PER_CONTRIBUTION * len(parts.values)
    most_entries = int(max(memory - assembly, 0) / per_entry)
    if saved_order is None:
        chosen = ordering.choose(graph, bundles(model, records)[kept], most_entries, engine.dissect, engine.threads)
    else:
        order = (np.cumsum(in_use) - 1)[saved_order[in_use[saved_order]]]
        chosen = ordering.evaluate("as saved", graph, order, most_entries)
    needed = assembly + per_entry * chosen.entries
    if chosen.entries > most_entries:
        raise TooLarge(needed, memory)
    seconds = time.perf_counter() - began
    del graph

    coefficients = Coefficients(parts, chosen.order, design.terms)
    factor = engine.factor(coefficients.lower, chosen, engine.threads)
    likelihood = Likelihood(design, coefficients, factor, kept[chosen.order], constraints.log_det_shift)
    whole_order = np.concatenate([likelihood.kept, np.flatnonzero(~in_use)])
    with_inverse = assembly + (BYTES_PER_FACTOR_ENTRY + BYTES_PER_INVERSE_ENTRY) * chosen.entries
    return Direct(likelihood, constraints, whole_order, saved_order is None, seconds, needed, with_inverse)


def _least_contributions(inputs: Inputs, space: Space) -> float:
    """Roughly, from counts alone: the pedigree's, and those between each animal and the effects on its records."""
    model, recorded = inputs.model, inputs.summary.records > 0
    effects = np.bincount([e.trait for e in model.effects if e.kind not in GENETIC], minlength=len(model.traits)) + 1
    total = 0.0
    for block in space.blocks:
        if block.matrix == "G":
            total += len(inputs.a_inverse.values) * len(block.members) ** 2
        elif block.matrix == "R":
            own = recorded[block.members]
            total += float(own.sum(axis=0) @ (effects[block.members] @ own))
    return total
