"""Array work on large inputs, shared among threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from common.machine.resources import allowed_threads

Item = TypeVar("Item")
Result = TypeVar("Result")
LARGE = 1_000_000  # values; less is done sooner than threads are started
MOST_THREADS = 4  # more would only wait for the interpreter


def in_threads(work: Callable[[Item], Result], items: Iterable[Item], size: int) -> Iterator[Result]:
    """Works as `map` does, a few items ahead. `size` counts the values that an item works on."""
    if size < LARGE or (threads := min(allowed_threads(), MOST_THREADS)) == 1:
        yield from map(work, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        begun: deque[Future[Result]] = deque()
        for item in items:
            begun.append(pool.submit(work, item))
            if len(begun) > threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
