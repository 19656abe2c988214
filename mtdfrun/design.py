"""Turns the model and its records into a design matrix and random terms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from common.arrays import Floats, Ints
from common.files.model import GENETIC, Effect, Kind, Model
from common.files.records import Records
from mtdfrun.parameters import Block, Space
from mtdfrun.relationships import Relationships


@dataclass(frozen=True)
class Term:
    """Values with the variance (some rows of G, C or R) x (a matrix given by its sparse inverse)."""

    block: Block
    index: Ints  # levels x members: equations, or observations for a residual term
    structure: sparse.csr_array | None = None  # None is the identity
    log_det: float = 0.0
    fixed_levels: int = 0  # genetic groups

    @property
    def is_residual(self) -> bool:
        return self.block.matrix == "R"

    @property
    def rank(self) -> int:
        return len(self.index) - self.fixed_levels


@dataclass(frozen=True)
class Design:
    """y = W s + e, with one row for each observation of a trait, trait by trait."""

    matrix: sparse.csr_array
    observations: Floats
    terms: list[Term]


def build_design(model: Model, records: Records, space: Space, relationships: Relationships) -> Design:
    traits = range(len(model.traits))
    rows = [np.flatnonzero(records.valid(k)) for k in traits]
    parts = [design_rows(model, records, [e for e in model.effects if e.trait == k], rows[k]) for k in traits]
    observed = ~np.isnan(records.values)
    observation_of = np.where(observed, np.cumsum(observed).reshape(observed.shape) - 1, -1)
    terms: list[Term] = []
    for block in space.blocks:
        if block.matrix == "R":
            terms += _by_pattern(block, observation_of[block.members])
            continue
        effects = [space.layout[block.matrix].effects[k] for k in block.members]
        if block.matrix == "G":
            index = np.arange(model.animals)[:, None] + [effect.first for effect in effects]
            terms.append(Term(block, index, relationships.inverse, relationships.log_det, relationships.groups))
            continue
        equation_of = np.full((len(effects), len(records.labels[effects[0].position])), -1)
        for row, effect in zip(equation_of, effects):
            row[records.levels[effect.first]] = np.arange(effect.first, effect.equations.stop)
        terms += _by_pattern(block, equation_of)
    return Design(sparse.vstack(parts, format="csr"), records.values[observed], terms)


def design_rows(model: Model, records: Records, effects: list[Effect], rows: Ints) -> sparse.csr_array:
    """Rows of W for some effects of one trait, with a column for every equation of the model."""
    width = sum(effect.size if effect.kind == Kind.COVARIATE else 1 for effect in effects)
    columns, values = np.empty((len(rows), width), np.int32), np.ones((len(rows), width))
    place = 0
    for effect in effects:
        if effect.kind == Kind.COVARIATE:
            deviation = records.covariates[effect.position][rows] - effect.mean
            for power in range(effect.size):
                columns[:, place + power], values[:, place + power] = effect.first + power, deviation ** (power + 1)
            place += effect.size
        else:
            columns[:, place] = effect.first + records.level_of(effect, rows)
            place += 1
    starts = np.arange(len(rows) + 1, dtype=np.int32 if values.size < 2**31 else np.int64) * width
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(rows), model.equations))


def presence_patterns(present: Ints) -> tuple[Ints, Ints]:
    """For members x levels of true and false: each distinct column, and the number of each level's column."""
    bits = np.zeros(present.shape[1], np.int64)
    for k, row in enumerate(present):
        bits |= row.astype(np.int64) << k
    patterns, which = np.unique(bits, return_inverse=True)
    return (patterns[:, None] >> np.arange(len(present)) & 1).astype(bool), which


def _by_pattern(block: Block, index: Ints) -> Iterator[Term]:
    """One term for each set of members that occur together. `index` is members x levels, -1 where absent."""
    patterns, which = presence_patterns(index >= 0)
    levels = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    for present, own in zip(patterns, levels):
        if present.any():
            yield Term(Block(block.matrix, block.members[present]), np.ascontiguousarray(index[:, own][present].T))


def bundles(model: Model, records: Records) -> Ints:
    """A number for each equation, shared by the traits of one animal or of one level."""
    result, first_of, taken = np.empty(model.equations, np.int64), {}, 0
    for effect in model.effects:
        key = (GENETIC, 0) if effect.kind in GENETIC else (effect.kind, effect.position)
        codes = records.levels.get(effect.first, np.arange(effect.size))
        if key not in first_of:
            first_of[key] = taken
            taken += max(model.animals, len(records.lines), 100)
        result[effect.equations] = first_of[key] + codes
    return result
