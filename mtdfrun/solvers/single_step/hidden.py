"""The equations of a single step with the unknowns e and h, where u = e + M L h.

The hidden effects h, such as the markers', give the genotyped animals L h, and M regresses all animals on that. What
is left, e, is polygenic. With T for the deviations from the groups, and b for the share of A22 in G, the prior is

    u' (A^-1 - omega T'A22^-1 T) u  +  tau / b  e' T'A22^-1 T e  +  h' (the precisions of h) h.

Its least value over h is u'H^-1 u. In these unknowns e and h are independent, which lets each be preconditioned alone.
"""

from typing import NamedTuple

import numpy as np

from common.arrays import Floats
from common.structures.marker_form import MarkerForm
from mtdfrun.solvers.pcg.elements import Prior
from mtdfrun.solvers.single_step.imputation import Imputation


class Expanded(NamedTuple):
    """What is kept while a vector holds u. Each has a column for every effect of the matrix."""

    polygenic: Floats  # e
    of_polygenic: Floats  # A22^-1 T e
    of_whole: Floats  # A22^-1 T u


class HiddenEffects:
    """It works on vectors with one side."""

    def __init__(self, prior: Prior, form: MarkerForm, memory: float, threads: int) -> None:
        self.prior, self.form, self.imputation = prior, form, Imputation(form, memory, threads)
        places = [(k, slot, effect.trait) for k, slot in enumerate(prior.slots) for effect in slot.effects]
        self.levels = [(slot.rows, trait) for _, slot, trait in places]
        self.hidden = [(slot.hidden_rows or slice(0), trait) for _, slot, trait in places]
        self.precision = np.array([[prior.precision[j, k, s, t] for k, _, t in places] for j, _, s in places])

    def expand(self, vector: Floats) -> Expanded:
        """Replaces e by u."""
        form, polygenic, count = self.form, _columns(vector, self.levels), len(self.levels)
        given = form.from_hidden(_columns(vector, self.hidden))
        deviations = form.deviations.times(polygenic[form.deviations.levels])
        weighed, of_ancestors = self.imputation.inverse_times(np.hstack([deviations, given]))
        _put(vector, self.levels, polygenic + self.imputation.of_all(given, of_ancestors[:, count:]))
        return Expanded(polygenic, weighed[:, :count], weighed[:, :count] + weighed[:, count:])

    def contract(self, vector: Floats) -> None:
        """Replaces u by e."""
        whole = _columns(vector, self.levels)
        self.expand(vector)
        _put(vector, self.levels, 2 * whole - _columns(vector, self.levels))

    def pass_on(self, out: Floats, less: Floats | float = 0.0) -> None:
        """Gives the hidden effects their part of sums by u, less something among the genotyped animals."""
        _put(out, self.hidden, self.form.to_hidden(self.imputation.to_genotyped(_columns(out, self.levels)) - less))

    def complete(self, vector: Floats, expanded: Expanded, out: Floats) -> None:
        """Turns the product of u with the records and A-inverse into that of e and h, and puts e back."""
        form, of_whole = self.form, self.form.omega * expanded.of_whole @ self.precision
        self.pass_on(out, of_whole)
        of_hidden = form.precisions[:, None] * _columns(vector, self.hidden) @ self.precision
        of_polygenic = form.tau / form.mixture.of_pedigree * expanded.of_polygenic @ self.precision
        added = form.deviations.transposed_times(of_polygenic - of_whole)
        for k, ((rows, trait), (hidden, _)) in enumerate(zip(self.levels, self.hidden)):
            out[rows][form.deviations.levels, trait] += added[:, k]
            out[hidden, trait] += of_hidden[:, k]
        _put(vector, self.levels, expanded.polygenic)


def _columns(vector: Floats, places: list[tuple[slice, int]]) -> Floats:
    return np.column_stack([vector[place] for place in places])


def _put(vector: Floats, places: list[tuple[slice, int]], columns: Floats) -> None:
    for place, column in zip(places, columns.T):
        vector[place] = column
