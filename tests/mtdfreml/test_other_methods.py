"""ML, the canonical transformation, and the stationary iterations."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import mtdfreml
from mtdfrun.search.objective import Objective
from mtdfrun.settings import Settings
from mtdfrun.solvers import choice
from mtdfrun.solvers.direct import canonical
from tests.mtdfreml.dense import Drawn
from tests.mtdfreml.test_genomic import Genotyped
from tests.mtdfreml.test_on_data import any_model

pytestmark = pytest.mark.filterwarnings("ignore::mtdfreml.AnalysisWarning")


@pytest.mark.parametrize("seed", range(15))
def test_the_ml_value_and_gradient_match_a_dense_v(seed):
    drawn = any_model(seed)

    def dense(matrices):
        own = space.stated(matrices)
        return np.linalg.slogdet(drawn.variance(own))[1] + drawn.y @ drawn.solve(own)[1] @ drawn.y

    outcome = drawn.call(mtdfreml.solve, likelihood="ml")._outcome
    space, point = outcome.space, outcome.space.vector(outcome.space.start)
    assert outcome.minus2logl == pytest.approx(dense(space.start), abs=1e-5)
    surface = choice.surface_of(outcome.sampling.likelihood, space, outcome.constraints, Settings(likelihood="ml"))
    step = 1e-6 * space.scales(point) * drawn.rng.standard_normal(len(point))
    change = dense(space.matrices(point + step)) - dense(space.matrices(point - step))
    assert 2 * Objective(surface, space).gradient(point) @ step == pytest.approx(change, rel=1e-4)


def test_ml_of_a_balanced_layout_has_its_closed_form():
    y = np.random.default_rng(0).normal(size=(12, 5)) + np.arange(12)[:, None] % 4
    result = mtdfreml.fit("y = iid(batch)", {"batch": np.repeat(np.arange(1, 13), 5), "y": y.ravel()}, likelihood="ml")
    within = y.var(axis=1, ddof=1).mean()
    assert [one[0, 0] for one in result.estimates.values()] == pytest.approx(
        [y.mean(axis=1).var() - within / 5, within], 1e-4
    )
    assert result.aic == pytest.approx(result.minus2logL + 6) and "ML by" in str(result) and "REML" not in str(result)


def test_ml_compares_nested_fixed_effects_only(mice):
    mice = mice.assign(x=np.arange(len(mice)) % 7, pen=np.arange(len(mice)) % 3)

    def fit(fixed, likelihood="ml"):
        return mtdfreml.fit(f"weight = {fixed} + animal(id)", mice, "parents.csv", likelihood=likelihood)

    small, large = fit("sex + cov(x)"), fit("sex*pen + poly(x, 2)")
    test = small.likelihood_ratio_test(large)
    assert test.degrees_of_freedom == 5 and test.p == pytest.approx(chi2.sf(small.minus2logL - large.minus2logL, 5))
    for other, message in ((fit("pen + poly(x, 2)"), "neither model"), (fit("sex", "reml"), "one of ML")):
        with pytest.raises(mtdfreml.ModelError, match=message):
            small.likelihood_ratio_test(other)


def complete(seed):
    term = ["animal(id)", "iid(herd, year)", "ar1(year, -0.4)", 'mqtl(id, "pdq.txt")', "single_step(id)"][seed % 5]
    terms = {"random": ["sex*cov(age)", "poly(dim, 2)", term], "traits": 3}
    drawn = Genotyped(seed, "single_step", **terms) if "single" in term else Drawn(seed, **terms)
    drawn.data[["y0", "y1", "y2"]] = values = drawn.rng.normal(20, 3, (len(drawn.data), 3)) * [1, 30, 0.1]
    drawn.trait_of, drawn.line_of = np.divmod(np.arange(values.size), len(values))
    drawn.y = values.T.ravel()
    drawn.keys |= {"weights": [None, "w"][seed % 2], "residual_by": None}
    drawn._columns()
    roots = {name: drawn.rng.standard_normal((3, 8)) * [[1], [30], [0.1]] for name in (*drawn.rows, "residual")}
    drawn.start = {name: root @ root.T for name, root in roots.items()}
    return drawn


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 14, 15])
def test_the_canonical_transformation_gives_what_the_general_path_does(seed, engine, monkeypatch):
    drawn = complete(seed)
    keys = {"engine": engine, "wald": True, "contrasts": ["herd[east] - herd[west]"]}
    found, (value, p) = drawn.call(mtdfreml.solve, **keys), drawn.solve(drawn.start)
    outcome = found._outcome
    assert "canonical" in found.to_dict()["method"]
    assert found.minus2logL - outcome.constraints.log_det == pytest.approx(value, abs=1e-5)
    drawn.check_derivatives(outcome.sampling.likelihood, outcome.space, p)
    monkeypatch.setattr(canonical, "may_transform", lambda _: False)
    general = drawn.call(mtdfreml.solve, **keys)
    assert "canonical" not in general.to_dict()["method"]
    for table in ("fixed_solutions", "random_solutions", "breeding_values", "wald_tests"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(general, table), rtol=1e-6)
    assert found.to_dict()["contrasts"][1] == pytest.approx(general.to_dict()["contrasts"][1])


def test_traits_that_differ_are_not_transformed():
    drawn = complete(0)
    other_column = drawn.model.replace("poly(dim, 2)", "poly(w, 2)", 1)
    for model, keys in ((drawn.model, {"weights": {"y0": "w"}}), (other_column, {})):
        assert (
            "canonical"
            not in mtdfreml.solve(model, drawn.data, drawn.pedigree, start=drawn.start, **keys).to_dict()["method"]
        )


NOTES = {"h": np.repeat([1, 2], 4), "g": [1, 1, 2, 2] * 2, "s": [1, 2] * 4, "y": [17, 10, 12, 7, 14, 9, 11, 4]}


@pytest.mark.parametrize(
    "solver, relaxation", [("gauss-seidel", None), ("gauss-seidel", 1.4), ("jacobi", None), ("jacobi", 0.6)]
)
def test_the_example_of_the_notes(solver, relaxation):
    """Theirs has the effects of g sum to 0."""
    result = mtdfreml.solve(
        "y = h + g + iid(s)", NOTES, start={"iid(s)": 1, "residual": 8}, solver=solver, relaxation=relaxation
    )
    mean, h, g = np.split(result.fixed_solutions["solution"].to_numpy(), [1, 3])
    found = [*(mean + h + g.mean()), *(g - g.mean()), *result.random_solutions["solution"]]
    assert result.converged and found == pytest.approx([11.5, 9.5, 2, -2, 1, -1])


@pytest.mark.parametrize("solver, relaxation", [("gauss-seidel", 1.5), ("jacobi", 0.9)])
def test_relaxation_gives_the_direct_solutions_of_an_animal_model(mice, solver, relaxation):
    given = "weight = sex + animal(id)", mice, "parents.csv"
    exact, found = (
        mtdfreml.solve(*given, start={"animal": 3, "residual": 5}, **keys).breeding_values["PBV"].to_numpy()
        for keys in ({}, {"solver": solver, "relaxation": relaxation})
    )
    assert found == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("solver, relaxation", [("jacobi", 0), ("jacobi", 1), ("gauss-seidel", 2), ("pcg", 1)])
def test_divergence_is_reported(solver, relaxation):
    with pytest.raises(mtdfreml.ModelError, match="diverges"):
        mtdfreml.solve(
            "y = h + g + iid(s)", NOTES, start={"iid(s)": 1, "residual": 8}, solver=solver, relaxation=relaxation
        )
