"""The posterior of each component and ratio, and the draws behind it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from common.arrays import Floats
from common.tidy import Tidy
from mtdfrun.gibbs import diagnostics
from mtdfrun.results.components import Component, placed_components
from mtdfrun.results.outcome import Outcome

if TYPE_CHECKING:
    from mtdfrun.gibbs.posterior import Posterior


class DrawSummary(NamedTuple):
    median: float
    hdi_low: float
    hdi_high: float
    mc_error: float  # of the mean
    ess: float
    r_hat: float


class Series(NamedTuple):
    name: str  # as in a function of the components
    component: Component
    draws: Floats | None  # chains x draws, unless it is held
    spread: DrawSummary


COLUMNS = ("name", *Component._fields[:-2], "mean", "sd", *DrawSummary._fields)


def all_series(outcome: Outcome, posterior: "Posterior") -> list[Series]:
    quantities = [
        (
            _name(name, at) + f" {component.quantity}" * (factor != 1),
            component,
            factor * posterior.summaries[name][(slice(None),) * 2 + at],
        )
        for component, (name, at, factor) in placed_components(outcome)
    ]
    for categories, k, draws in posterior.thresholds():
        trait, (below, above) = (
            outcome.design.traits[categories.trait].name,
            (f"{value:g}" for value in categories.values[k : k + 2]),
        )
        component = Component(
            "thresholds", "threshold", below, above, trait, trait, float(draws.mean()), float(draws.std(ddof=1))
        )
        quantities.append((f"threshold({trait})[{k + 1}]", component, draws))
    return [
        Series(name, component, draws, _spread(draws))
        if np.isfinite(component.standard_error)
        else Series(name, component, None, DrawSummary(*[np.nan] * 6))
        for name, component, draws in quantities
    ]


def _name(array: str, at: tuple[int, ...]) -> str:
    """An autocorrelation is named as the element of a 2 x 2 matrix, which is how scripts know it."""
    at = at or ((0, 1) if array.endswith(" correlation") else ())
    return f"{array}[{at[0] + 1},{at[1] + 1}]" if at else array


def _spread(draws: Floats) -> DrawSummary:
    sizes = diagnostics.error_of_mean(draws), diagnostics.bulk_size(draws), diagnostics.r_hat(draws)
    return DrawSummary(float(np.median(draws)), *diagnostics.highest_density(draws), *sizes)


def summary_rows(series: list[Series]) -> list[tuple[Any, ...]]:
    return [(quantity.name, *quantity.component, *quantity.spread) for quantity in series]


def draws_by_name(series: list[Series]) -> dict[str, Floats]:
    return {quantity.name: quantity.draws for quantity in series if quantity.draws is not None}


def draw_table(series: list[Series], posterior: "Posterior") -> Tidy:
    chains, length = posterior.draws.shape[:2]
    iterations = (posterior.course.burn_in or 0) + posterior.course.thin * np.arange(1, length + 1)
    columns = {"chain": np.repeat(np.arange(1, chains + 1), length), "iteration": np.tile(iterations, chains)}
    columns |= {name: draws.ravel() for name, draws in draws_by_name(series).items()}
    return Tidy(list(columns), iter([columns]))


def prior_lines(posterior: "Posterior") -> Iterator[str]:
    for name, prior in posterior.stated_priors.items():
        rows = ", ".join(f"[{', '.join(f'{value:.4g}' for value in row)}]" for row in prior.scale)
        kind = "Default prior" if prior.is_default else "Prior"
        yield f"{kind} of {name}: inverse Wishart, scale = [{rows}], df = {prior.df:g}."


def course_facts(posterior: "Posterior") -> dict[str, Any]:
    course = posterior.course
    return {
        "sampler": posterior.sampler,
        "seed": posterior.seed,
        "chains": len(posterior.draws),
        "iterations": course.iterations,
        "burn_in": course.burn_in,
        "thin": course.thin,
        "draws": posterior.draws.shape[1],
        "least_ess": course.size,
        "largest_r_hat": course.r_hat,
    }
