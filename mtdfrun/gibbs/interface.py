"""What the driver asks of a sampler."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats


@dataclass(frozen=True)
class Schedule:
    """Iterations are counted for each chain, with the burn-in. What is None is chosen during the run."""

    seed: int
    chains: int = 4
    iterations: int | None = None
    burn_in: int | None = None
    thin: int | None = None
    limit: int | None = None  # of iterations, where their number is not given
    sampler: str = "auto"


class Chain(ABC):
    """A Markov chain. Its whole state is its generator and `arrays`, which it changes only in place."""

    random: np.random.Generator
    arrays: list[Floats]

    @abstractmethod
    def advance(self, is_burning_in: bool) -> None:
        """Advances the chain by one iteration."""

    @abstractmethod
    def point(self) -> Floats:
        """The free parameters, then the free thresholds."""

    @abstractmethod
    def effects(self) -> tuple[Floats, Floats | float]:
        """The user's equations and then any marker effects: a draw and 0, or their conditional mean and variance."""


class Sampler(ABC):
    name: str
    method: str  # for reports
    thin: int  # to begin with
    first_burn_in: int
    limit: int
    effects_every: int = 1  # draws
    shares_threads: bool = False  # its chains may run at the same time, and gain by it

    @abstractmethod
    def start(self, random: np.random.Generator) -> Chain:
        """Somewhere more dispersed than the posterior."""
