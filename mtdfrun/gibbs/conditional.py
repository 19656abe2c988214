"""Gibbs sampling: liabilities, effects and (co)variances in turn, each given the others (Sorensen and Gianola 2002)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from common.arrays import Floats
from common.design import Design
from common.terms.effects import FIXED
from mtdfrun.equations.conditioning import stated_solutions
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.rank.constraints import Constraints
from mtdfrun.equations.terms import Equations
from mtdfrun.gibbs.covariances import BlockSteps, CommonVarianceStep, draw_of_structure
from mtdfrun.gibbs.effects import BlockDraw, SingleSites
from mtdfrun.gibbs.interface import Chain, Sampler
from mtdfrun.gibbs.liabilities import Liabilities
from mtdfrun.gibbs.on_basis import OnBasis
from mtdfrun.gibbs.priors import InverseWishart, bounded, free_blocks
from mtdfrun.gibbs.records import Records
from mtdfrun.gibbs.state import State
from mtdfrun.gibbs.thresholds import Categories
from mtdfrun.settings import Settings
from mtdfrun.solvers.direct import setup
from mtdfrun.solvers.direct.likelihood import SparseLikelihood

SETTLING = 10  # rounds for the effects alone, so that the first (co)variances are not those of zeros
DISPERSION = 1.2  # of the log of a starting variance
THREADS_FROM = 100_000  # elements of W


@dataclass(frozen=True)
class SampledModel:
    space: Space
    priors: Mapping[str, InverseWishart]
    categorical: Sequence[Categories]
    constraints: Constraints


class Conditional(Sampler):
    thin, first_burn_in, limit = 4, 200, 200_000

    def __init__(
        self,
        model: SampledModel,
        design: Design,
        equations: Equations,
        settings: Settings,
        whole: SparseLikelihood | None,
    ) -> None:
        """`whole` factors all the equations, if the effects are to be drawn in one block."""
        self.model, self.name = model, "block" if whole else "single-site"
        self.method = f"Gibbs steps, with {'all effects in one block' if whole else 'single sites on the data'}"
        self.on_basis = OnBasis(equations, settings.memory) if any(term.markers for term in equations.terms) else None
        equations = self.on_basis.equations if self.on_basis else equations
        self.records = records = Records(design, equations)
        self.shares_threads = equations.matrix.nnz > THREADS_FROM
        in_block = [k for k, term in enumerate(equations.terms) if whole or term.is_residual]
        solver = whole or _fixed_effects(design, equations, settings)
        self.block = BlockDraw(solver, in_block) if solver else None
        self.sites = [SingleSites(design, records, k) for k in range(len(equations.terms)) if k not in in_block]
        self.liabilities = [Liabilities(design, records, categories) for categories in model.categorical]
        self.steps = [
            CommonVarianceStep(records, free) if free.block.matrix in model.space.forms else BlockSteps(records, free)
            for free in free_blocks(model.space, model.priors)
        ]
        self.of_structures = [parameter for parameter in model.space.free if not parameter.matrix]

    def start(self, random: np.random.Generator) -> "GibbsChain":
        return GibbsChain(self, random)


def _fixed_effects(design: Design, equations: Equations, settings: Settings) -> SparseLikelihood | None:
    in_use = np.zeros(len(equations.in_use), bool)
    for effect in design.of_kind(*FIXED):
        in_use[effect.equations] = equations.in_use[effect.equations]
    if not in_use.any():
        return None
    matrix = equations.matrix.multiply(in_use).tocsr()
    matrix.eliminate_zeros()
    residual_only = replace(
        equations, matrix=matrix, terms=[term for term in equations.terms if term.is_residual], in_use=in_use
    )
    return setup.set_up(design, residual_only, replace(settings, engine="kachman"))


class GibbsChain(Chain):
    def __init__(self, sampler: Conditional, random: np.random.Generator) -> None:
        self.sampler, self.random, self.block = sampler, random, sampler.block and sampler.block.for_chain()
        self.state = state = State(sampler.records, sampler.model.space.start, random)
        for free in (step.free for step in sampler.steps):
            moved = free.matrix(
                free.coordinates(free.start)
                + free.is_variance * random.uniform(-DISPERSION, DISPERSION, len(free.rows))
            )
            state.matrices[free.block.matrix][free.place] = free.start if moved is None else moved
        for parameter in sampler.of_structures:
            state.matrices[parameter.key][...] = bounded(parameter, math.atanh(random.uniform(-0.8, 0.8)))
        self.bounds = [liability.first_bounds() for liability in sampler.liabilities]
        self.arrays = [*state.matrices.values(), state.values, state.residuals, state.effects, *self.bounds]
        for _ in range(SETTLING):
            self._draw_effects()

    def _draw_effects(self) -> None:
        (state := self.state).invert()
        for liabilities, bounds in zip(self.sampler.liabilities, self.bounds):
            liabilities.draw(state, bounds)
        for step in ([self.block] if self.block else []) + self.sampler.sites:
            step.draw(state)

    def advance(self, is_burning_in: bool) -> None:
        """The residual matrices come last, since scaling a random effect reads their inverses."""
        self._draw_effects()
        for step in sorted(self.sampler.steps, key=lambda step: not step.scalings):
            step.draw(self.state)
        for parameter in self.sampler.of_structures:
            draw_of_structure(self.state, parameter)

    def point(self) -> Floats:
        return np.concatenate(
            [self.sampler.model.space.vector(self.state.matrices), *(bound[2:-1] for bound in self.bounds)]
        )

    def effects(self) -> tuple[Floats, float]:
        effects, model = self.state.effects, self.sampler.model

        def to_user(solution: Floats) -> Floats:
            return stated_solutions(model.space.design, model.constraints.basis.to_user(solution))

        if (on_basis := self.sampler.on_basis) is None:
            return to_user(effects), 0.0
        of_markers = on_basis.genomic.by_row(on_basis.marker_effects(effects))
        return np.append(to_user(on_basis.solution(effects)), of_markers), 0.0
