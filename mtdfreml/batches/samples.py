"""The samples of Monte Carlo REML on workers. A batch follows from its generator, whoever makes it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from numpy.random import Generator

from common.arrays import Floats
from common.structures.parameter import Matrices
from mtdfreml.batches.workers import workers_for
from mtdfreml.keys import Options
from mtdfreml.observing import Listener
from mtdfrun.solvers.monte_carlo.surface import Sampler, SurfaceRecipe


def samples_on_workers(stack: ExitStack, options: Options, listener: Listener, recipe: SurfaceRecipe) -> Sampler:
    workers = stack.enter_context(workers_for(recipe, options.workers or 1, options, listener))

    def sampled(matrices: Matrices, generators: Sequence[Generator]) -> Iterator[Floats]:
        """Yields the batches in order, so that sums are the same for any number of workers."""
        ended, due = {}, 0
        for number, batch in workers.run(_sample, [(matrices, random) for random in generators]):
            if isinstance(batch, Exception):
                raise type(batch)(f"a batch of samples failed: {batch}")
            ended[number] = batch
            while due in ended:
                yield ended.pop(due)
                due += 1

    return sampled


def _sample(recipe: SurfaceRecipe, task: tuple[Matrices, Generator]) -> Floats:
    return next(recipe.surface.sampled(task[0], [task[1]]))
