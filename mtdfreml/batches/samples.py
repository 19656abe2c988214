"""The jobs of Monte Carlo REML on workers: batches of samples, and the survey of the real records."""

from contextlib import ExitStack
from functools import partial
from typing import Any

from mtdfreml.batches.workers import workers_for
from mtdfreml.keys import Options
from mtdfreml.observing import Listener
from mtdfrun.solvers.monte_carlo.surface import Job, JobRunner, SurfaceRecipe


def samples_on_workers(stack: ExitStack, options: Options, listener: Listener, recipe: SurfaceRecipe) -> JobRunner:
    workers = stack.enter_context(workers_for(recipe, options.workers or 1, options, listener))
    return partial(workers.in_order, "a batch of samples", _do)


def _do(recipe: SurfaceRecipe, job: Job) -> Any:
    return job(recipe.surface)
