"""From the answers to the outcome, by the direct solver or by iteration."""

import argparse

import numpy as np

from common.errors import UserError
from common.files import names
from common.files.model import GENETIC, Kind
from common.files.stored import UnusableFile
from common.machine.resources import GIGABYTE, available_memory
from common.program import warn
from mtdfrun import saved
from mtdfrun.checks import constraint_warnings, model_warnings, require_variation_left
from mtdfrun.dependencies import Constraints, find_constraints
from mtdfrun.derivatives import Derivatives
from mtdfrun.direct import set_up_direct
from mtdfrun.estimation import estimate
from mtdfrun.inference.identifiability import confounded_variances, without_idle_covariances
from mtdfrun.inference.predictions import predict
from mtdfrun.inference.sampling import Sampling
from mtdfrun.inference.standard_errors import standard_errors
from mtdfrun.inputs import Inputs
from mtdfrun.linalg.engines import pick_engine
from mtdfrun.linalg.factor import NotPositiveDefinite
from mtdfrun.memory import TooLarge
from mtdfrun.outcome import Outcome
from mtdfrun.progress import Progress
from mtdfrun.questions.run import Answers, Option
from mtdfrun.relationships import Relationships
from mtdfrun.search.driver import Plan
from mtdfrun.search.objective import Objective

CONSTRAINT_WORK = 5e8  # products of fixed effects; beyond it the iterative solver leaves dependencies alone


class Analysis:
    """Warnings reach the screen as they arise, so that they come before a long search."""

    def __init__(self, inputs: Inputs, answers: Answers, options: argparse.Namespace) -> None:
        self.inputs, self.answers, self.options = inputs, answers, options
        self.start, self.space = answers.start, answers.start.space
        self.relationships = Relationships(inputs)
        self.memory = options.memory * GIGABYTE if options.memory else available_memory()
        self.warnings: list[str] = []

    def run(self) -> Outcome:
        option = self.answers.option
        if self.options.solver == "pcg" and option != Option.SOLVE:
            raise UserError(
                f"--solver pcg gives solutions only. Answer option 2, or leave the flag out for option {option}."
            )
        self._warn(*model_warnings(self.inputs, self.answers))
        if option == Option.ESTIMATE:
            self._check_parameters()
        elif self.options.search or self.options.restart:
            self._warn("--search and --restart apply to option 1 only; the (co)variances are taken as given.")
        if self.options.solver == "direct":
            try:
                return self._direct()
            except TooLarge as problem:
                if option != Option.SOLVE:
                    raise
                self._warn(f"{problem.cause}. Changing to --solver pcg.")
            except NotPositiveDefinite:
                raise UserError(
                    "the equations cannot be factored at these (co)variances, whose sizes are too far apart. "
                    "Use values closer to the variances of the traits, or a polynomial of lower order."
                ) from None
        return self._iterative()

    def _warn(self, *texts: str) -> None:
        self.warnings += texts
        for text in texts:
            warn(text)

    def _check_parameters(self) -> None:
        self.space, idle = without_idle_covariances(self.inputs, self.space)
        self._warn(*idle, *confounded_variances(self.inputs, self.space))
        if not self.space.permissible(self.space.vector(self.space.start)):
            raise UserError(
                "the starting values are not permissible: a matrix is not positive definite, or a residual "
                "variance is next to nothing beside the others. Enter smaller covariances, or a larger residual."
            )

    def _direct(self) -> Outcome:
        inputs, answers, options, requests = self.inputs, self.answers, self.options, self.answers.requests
        everyone = range(inputs.model.animals), range(len(inputs.model.of_kind(*GENETIC)))
        predicted = everyone if options.pev else requests.predictions
        estimating = answers.option == Option.ESTIMATE
        wants_errors = bool(predicted or options.report)
        engine, inverts = pick_engine(options.engine, options.threads), wants_errors or estimating
        by_user, order = self.start.constraints, self._saved_order()
        direct = set_up_direct(inputs, self.space, self.relationships, by_user, engine, self.memory, order, inverts)
        self._warn(*constraint_warnings(inputs, direct.constraints))
        likelihood, matrices, estimation = direct.likelihood, self.space.start, None
        if estimating:
            require_variation_left(inputs.model, likelihood, matrices)
            variances = np.array([trait.variance for trait in inputs.model.traits])
            objective = Objective(likelihood, self.space, self.relationships, variances)
            plan = Plan(options.search or "simplex", answers.criterion, answers.rounds, options.restart)
            estimation = estimate(objective, plan, self.start, direct, inputs.model, inputs.fingerprint)
            matrices = estimation.matrices
        fit = likelihood.at(matrices)
        affordable = direct.memory_with_inverse <= self.memory
        errors = likelihood.error_variances() if wants_errors or (options.csv and affordable) else None
        predictions = predict(
            inputs.model, matrices, fit.solution, errors, self.relationships.inbreeding, inputs.groups
        )
        outcome = Outcome(
            inputs, answers, self.space, matrices, direct.constraints, fit.solution, predictions, self.warnings,
            fit.minus2logl, direct, estimation=estimation, predicted=predicted,
        )  # fmt: skip
        if estimation:
            outcome.precision = estimation.precision
        elif self.start.checkpoint and self.start.checkpoint.converged and self.space.free:
            information = Derivatives(likelihood, self.space, self.relationships).average_information(fit)
            outcome.precision = standard_errors(self.space, self.space.vector(matrices), information)
        if requests.blocks or requests.contrasts or requests.expectations:
            sampling = Sampling(likelihood, fit, direct.constraints.zeroed, self.relationships)
            outcome.blocks = [(equations, sampling.inverse_block(equations)) for equations in requests.blocks]
            outcome.contrasts = [sampling.contrast(elements) for elements in requests.contrasts]
            outcome.expectations = [(*ranges, sampling.expectations(*ranges)) for ranges in requests.expectations]
        return outcome

    def _saved_order(self) -> np.ndarray | None:
        if self.start.checkpoint is None:
            return self.start.order
        try:
            return saved.read_order(self.inputs.model)
        except UnusableFile as problem:
            self._warn(f"{problem.cause}, so the equations are reordered.")
            return None

    def _iterative(self) -> Outcome:
        from mtdfrun.pcg import solver
        from mtdfrun.pcg.elements import Elements

        inputs, options = self.inputs, self.options
        constraints = self._constraints_for_iteration()
        self._warn(*constraint_warnings(inputs, constraints))
        if options.pev:
            self._warn(f"iteration gives no prediction error variances, so {names.PREDICTIONS} is not written.")
        elements = Elements(inputs, self.space, self.relationships, constraints.zeroed)
        with Progress() as progress:
            iterated = solver.solve(
                elements, options.tolerance, options.max_iterations, options.threads,
                lambda count, residual: progress.update(f"iteration {count}   relative residual {residual:.3e}"),
            )  # fmt: skip
        matrices, solution = self.space.start, iterated.solution
        predictions = predict(inputs.model, matrices, solution, None, self.relationships.inbreeding, inputs.groups)
        return Outcome(
            inputs,
            self.answers,
            self.space,
            matrices,
            constraints,
            solution,
            predictions,
            self.warnings,
            iterated=iterated,
        )

    def _constraints_for_iteration(self) -> Constraints:
        """Iteration needs none, but with them its solutions are those of the direct solver."""
        inputs, by_user = self.inputs, self.start.constraints
        fixed = np.bincount(
            [e.trait for e in inputs.model.of_kind(Kind.COVARIATE, Kind.FIXED)], minlength=len(inputs.model.traits)
        )
        work = sum(trait.records * int(count) ** 2 for trait, count in zip(inputs.model.traits, fixed))
        if inputs.groups or work < CONSTRAINT_WORK:
            try:
                return find_constraints(inputs.model, inputs.records, self.relationships, by_user, self.memory)
            except TooLarge:
                pass
        self._warn(
            "dependent equations were not looked for in a model of this size. Only estimable contrasts of fixed "
            f"effects{' and of breeding values' if inputs.groups else ''} have a meaning, as with any constraints."
        )
        return Constraints(np.array(by_user, int), np.zeros(0, int))
