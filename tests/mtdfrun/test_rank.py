"""Dependencies between covariates and classes, against exact arithmetic."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from mtdfrun.equations.rank import span
from tests.programs import contrast_requests, csv_rows, nrm, pedigree_answers, prep, refused, run, run_answers
from tests.textbook import Study, Trait, random_parents, tabular_a, write_pedigree

MATRICES = {"G": [[1.0]], "R": [[2.0]]}


def exact_basis(columns):
    """Gram-Schmidt in fractions: the columns that are kept, an orthonormal basis, and log|X'X|."""
    kept, basis, log_det = [], [], 0.0
    for k, column in enumerate(columns):
        own = np.array([Fraction(value) for value in column])
        for earlier, square in basis:
            own = own - earlier * (own @ earlier / square)
        if own.any():
            kept.append(k)
            basis.append((own, own @ own))
            log_det += np.log(float(own @ own))
    return kept, np.array([own.astype(float) / float(square) ** 0.5 for own, square in basis]).T, log_det


class Trial:
    """Covariates are (whole numbers, order, divisor); they are written divided, to 15 digits."""

    def __init__(self, rng, classes, covariates):
        size = len(classes[0])
        parents = random_parents(rng, size)
        write_pedigree(parents)
        self.v = tabular_a(parents) + 2 * np.eye(size)
        self.y = (np.linalg.cholesky(self.v) @ rng.standard_normal(size)).round(3)
        reals = [values / divisor for values, _, divisor in covariates]
        np.savetxt("d.txt", np.column_stack([sorted(parents), *classes, *reals, self.y]), "%.15g")
        answers = ["d.txt", "*", 1 + len(classes), len(reals) + 1, 1, "y", len(reals) + 1, -99, len(reals)]
        answers += [part for k, (_, order, _) in enumerate(covariates, 1) for part in (f"x{k}", k, order)]
        answers += [len(classes), *(part for k in range(len(classes)) for part in (f"c{k}", k + 2, 0)), 1, size, 0, 0]
        nrm(pedigree_answers())
        prep(answers)
        self.columns = [
            [((int(x) - Fraction(int(values.sum()), size)) / divisor) ** power for x in values]
            for values, order, divisor in covariates
            for power in range(1, order + 1)
        ]
        self.columns += [(values == level).astype(int).tolist() for values in classes for level in np.unique(values)]
        self.kept, q, self.log_det = exact_basis(self.columns)
        vq, y = np.linalg.solve(self.v, q), self.y - self.y.mean()
        p = np.linalg.inv(self.v) - vq @ np.linalg.solve(q.T @ vq, vq.T)
        self.minus2logl = np.linalg.slogdet(self.v)[1] + np.linalg.slogdet(q.T @ vq)[1] + self.log_det + y @ p @ y
        self.values = (self.v - 2 * np.eye(size)) @ p @ y

    def check(self, same_zeros=True):
        for solver in ("pcg", "direct"):
            result = run(run_answers(MATRICES, 2), "--csv", "t", "--solver", solver)
            assert len(result["zeroed_equations"]) == len(self.columns) - len(self.kept)
            values = [float(row["PBV"]) for row in csv_rows("t/breeding_values.csv")]
            assert values == pytest.approx(self.values, abs=1e-6)
        if same_zeros:
            assert result["zeroed_equations"] == [k + 1 for k in range(len(self.columns)) if k not in self.kept]
            assert result["minus2logL"] == pytest.approx(self.minus2logl, abs=1e-5)
        return result


@pytest.mark.parametrize("seed", range(45))
def test_the_rank_is_the_exact_one(seed, monkeypatch):
    rng, size = np.random.default_rng(seed), 60
    if seed % 5 == 4:
        monkeypatch.setattr(span, "NATURAL_ORDER_UP_TO", 0)
    age = rng.choice(np.cumsum(rng.geometric(0.4, rng.integers(3, 16))) + rng.choice([0, 20, 700]), size)
    year, other = 2000 + rng.integers(rng.integers(3, 20), size=size), rng.integers(100, 900, size)
    classes = [rng.integers(1, 4, size), *[age] * (seed % 3 > 0), *[year] * (seed % 7 == 0)]
    covariates = [(age, int(rng.integers(1, 5)), int(rng.choice([1, 7, 12])))]
    covariates += [(year**power, 1, 1) for power in range(1, rng.integers(1, 5))]
    covariates += [(other, 1, 10), (3 * other - 2 * age, 1, 10)] * (seed % 2)
    Trial(rng, classes, covariates).check(same_zeros=False)


def test_age_as_a_class_and_a_cubic_zeroes_the_last_levels():
    rng = np.random.default_rng(0)
    age = rng.integers(180, 200, 70)
    Trial(rng, [rng.integers(1, 3, 70), age], [(age, 3, 1)]).check()


def test_raw_powers_of_the_year_are_all_kept_and_reported_on_their_own_scale():
    rng = np.random.default_rng(1)
    year = rng.integers(2001, 2011, 60)
    trial = Trial(rng, [rng.integers(1, 3, 60)], [(year, 1, 1), (year**2, 1, 1), (year**3, 1, 1)])
    assert "WARNING" not in trial.check()["screen"]
    x = np.column_stack([(year - 2005.0) ** 3, (year - 2005.0) ** 2, year - 2005.0, *trial.columns[3:]]).astype(float)
    inverse = np.linalg.inv(x.T @ np.linalg.solve(trial.v, x))
    (cube,) = run(run_answers(MATRICES, 4, requests=contrast_requests({3: 1})))["contrasts"]
    assert cube["value"] == pytest.approx((inverse @ x.T @ np.linalg.solve(trial.v, trial.y))[0], rel=1e-6)
    assert cube["standard_error"] == pytest.approx(inverse[0, 0] ** 0.5, rel=1e-6) and cube["estimable"]


def test_fractions_that_add_up_to_one_but_for_rounding_are_dependent():
    rng = np.random.default_rng(2)
    shares = (rng.dirichlet([1, 1, 1], 50) * 10**6).round().astype(int)
    Trial(rng, [rng.integers(1, 3, 50)], [(column, 1, 10**6) for column in shares.T])
    assert len(run(run_answers(MATRICES, 2))["zeroed_equations"]) == 1


@pytest.mark.parametrize("fixed", [("herd", "sex"), ()])
@pytest.mark.parametrize("digits", [3, 12])
def test_a_trait_computed_from_others_is_named_before_the_search(digits, fixed):
    study = Study([Trait(fixed), Trait(fixed), Trait(fixed)], missing=0.05)
    study.y[2] = ((study.y[1] - study.y[0]) / 6 + bool(fixed) * study.data["sex"]).round(digits)
    study.prepare()
    assert "trait 3 is computed from trait 1 and trait 2" in refused("mtdfrun", run_answers(study.matrices))
    assert not Path("MTDF68").exists()


def test_closely_correlated_traits_are_not():
    study = Study([Trait(), Trait()], missing=0)
    study.y[1] = (study.y[0] + 0.02 * study.y[1]).round(4)
    study.prepare()
    assert run(run_answers(study.matrices, rounds=1))["rounds"] == 1
