"""The chains of `sample` on workers. They take the same draws as here."""

from contextlib import ExitStack
from dataclasses import dataclass

from common.arrays import Floats
from mtdfreml.batches.workers import workers_for
from mtdfreml.keys import Options
from mtdfreml.observing import Listener
from mtdfrun.bayesian import Recipe
from mtdfrun.gibbs.driver import Elsewhere
from mtdfrun.gibbs.walker import Stretch, Walker, WalkerState


@dataclass
class _Shared:
    recipe: Recipe
    walker: Walker | None = None  # each worker's own, which any chain's state is put into


def chains_on_workers(stack: ExitStack, options: Options, listener: Listener, recipe: Recipe) -> Elsewhere:
    workers = stack.enter_context(workers_for(_Shared(recipe), recipe.schedule.chains, options, listener))

    def walk(states: list[WalkerState], stretch: Stretch) -> list[tuple[Floats, WalkerState]]:
        return list(workers.in_order("a chain", _walk, [(state, stretch) for state in states]))

    return walk


def _walk(shared: _Shared, task: tuple[WalkerState, Stretch]) -> tuple[Floats, WalkerState]:
    shared.walker = walker = shared.walker or Walker(shared.recipe.sampler(), 0, 0)
    walker.restore(task[0])
    return walker.walk(task[1]), walker.state()
