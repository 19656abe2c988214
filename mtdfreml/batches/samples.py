"""The samples of Monte Carlo REML on workers. Each batch follows from its key, so it does not matter who makes it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from common.arrays import Floats
from common.structures.parameter import Matrices
from mtdfreml.batches.workers import workers_for
from mtdfreml.keys import Options
from mtdfreml.observing import Listener
from mtdfrun.solvers.monte_carlo.surface import Key, Sampler, SurfaceRecipe


def samples_on_workers(stack: ExitStack, options: Options, listener: Listener, recipe: SurfaceRecipe) -> Sampler:
    workers = stack.enter_context(workers_for(recipe, options.workers or 1, options, listener))

    def sampled(matrices: Matrices, keys: Sequence[Key]) -> Iterator[Floats]:
        """Yields the batches in the order of their keys, so that sums are the same for any number of workers."""
        ended, due = {}, 0
        for number, batch in workers.run(_sample, [(matrices, key) for key in keys]):
            if isinstance(batch, Exception):
                raise type(batch)(f"a batch of samples failed: {batch}")
            ended[number] = batch
            while due in ended:
                yield ended.pop(due)
                due += 1

    return sampled


def _sample(recipe: SurfaceRecipe, task: tuple[Matrices, Key]) -> Floats:
    return next(recipe.surface.sampled(task[0], [task[1]]))
