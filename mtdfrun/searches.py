"""The searches that `--search` may name. Flags, keys, limits and reports read this list, which loads no NumPy."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class SearchKind:
    title: str  # for reports
    home: str  # its class, within mtdfrun.search
    rounds: int  # that are ample
    factorizations: int = 1000  # that it takes, roughly; 0 if it only iterates on the data

    @property
    def is_on_data(self) -> bool:
        return self.factorizations == 0

    def load(self) -> Any:
        module, _, name = self.home.rpartition(".")
        return getattr(import_module(f"mtdfrun.search.{module}"), name)


SEARCHES = {
    "simplex": SearchKind("the simplex", "simplex.Simplex", 20_000),
    "ai": SearchKind("average information", "average_information.AverageInformation", 200, 20),
    "em": SearchKind("accelerated EM", "em.AcceleratedEM", 2000, 100),
    "powell": SearchKind("Powell's method", "powell.Powell", 500),
    "monte-carlo": SearchKind("Monte Carlo average information", "on_data.monte_carlo.MonteCarlo", 100, 0),
    "method-r": SearchKind("Method R", "on_data.method_r.MethodR", 20_001, 0),
}
ON_DATA = tuple(name for name, kind in SEARCHES.items() if kind.is_on_data)
