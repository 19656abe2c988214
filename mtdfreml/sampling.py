"""The verb sample, from a design to an outcome."""

import secrets
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from common.errors import ModelError
from common.files.folder import Batch
from common.files.stored import StoredFile
from mtdfreml.building import Built
from mtdfreml.inputs.priors import given_priors, threshold_traits
from mtdfreml.keys import Options
from mtdfreml.observing import Listener
from mtdfreml.results.questions import check_questions
from mtdfreml.resuming import CONDITIONED, Keeper
from mtdfreml.starting.space import starting
from mtdfrun.analysis import Start
from mtdfrun.bayesian import BayesianAnalysis
from mtdfrun.gibbs.interface import Schedule
from mtdfrun.gibbs.thresholds import on_liability_scale
from mtdfrun.results.outcome import Outcome
from mtdfrun.settings import Settings


class ChainKeeper(Keeper):
    what, suffix = "sampling", ".npz"

    def keep(self, run: Any, is_last: bool) -> None:
        """A run that is stopped in mid-draw goes on from the last one that was written."""
        self.last_state = run.state if is_last else None
        if self.is_due(is_last):
            self.save(run.state())

    def read(self, file: StoredFile) -> dict[str, Any]:
        return file.read_archive()

    def write(self, batch: Batch, file: StoredFile, content: Mapping[str, Any]) -> None:
        file.write_archive(batch, content)


def schedule_of(options: Options) -> Schedule:
    seed = secrets.randbelow(10**9) if options.seed is None else options.seed
    return Schedule(
        seed, options.chains, options.iterations, options.burn_in, options.thin, options.max_iterations, options.sampler
    )


def sampled(
    built: Built, options: Options, settings: Settings, listener: Listener, began: float
) -> tuple[Outcome, Keeper]:
    """Runs the chains. Returns their outcome and the keeper of their checkpoint."""
    if options.thresholds and not options.intercept:
        raise ModelError("a threshold trait needs its mean, as its first threshold is 0. Leave out intercept = false.")
    design, categorical = on_liability_scale(built.design, threshold_traits(built.design, options.thresholds))
    first, priors = starting(design, options, listener.warn), given_priors(design, options.prior)
    space, schedule = first.working, schedule_of(options)
    for warning in check_questions(space, options):
        listener.warn(warning)
    asked = (
        replace(schedule, seed=-1 if options.seed is None else options.seed),
        sorted(options.thresholds),
        options.engine,
    )
    how = repr((asked, [(name, prior.scale.tolist(), prior.df) for name, prior in sorted(priors.items())]))
    keeper = ChainKeeper(listener, options.checkpoint, first.stated, how, began)
    if earlier := keeper.stored():
        schedule = replace(schedule, seed=earlier["seed"])
        space = space if earlier.get(CONDITIONED) else first.stated
    with keeper.guarding(), ExitStack() as stack:
        on_workers = None
        if options.scheduler is not None or (options.workers or 1) > 1:
            from mtdfreml.batches.chains import chains_on_workers

            on_workers = partial(chains_on_workers, stack, options, listener)
        analysis = BayesianAnalysis(Start(space), settings, keeper)
        outcome = analysis.sample(priors, categorical, schedule, earlier, on_workers)
    return outcome, keeper
