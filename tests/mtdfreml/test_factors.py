"""Random combinations of all factors against a dense V, and against published figures."""

import json
import shutil
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import eval_legendre

import mtdfreml
from tests.mtdfreml.dense import Drawn

MODELS = ["gryphon-mean-only", "merino-maternal", "holstein-interactions", "holstein-weights"]
MODELS += ["holstein-random-regression", "larch-random-regression", "merino-autoregressive", "meyer-marked-qtl"]


def without_constraints(result):
    return result.minus2logL - result._outcome.constraints.log_det


@pytest.mark.parametrize("seed", range(36))
def test_likelihood_derivatives_solutions_and_errors_match_a_dense_v(seed, engine):
    drawn = Drawn(seed)
    result, (minus2logl, p) = drawn.call(mtdfreml.solve, engine=engine), drawn.solve(drawn.start)
    assert without_constraints(result) == pytest.approx(minus2logl, abs=1e-6), drawn.model

    drawn.check_derivatives(result._outcome.sampling.likelihood, result._outcome.space, p)
    if "animal" in drawn.rows and not drawn.groups:
        values, errors = drawn.predict("animal", drawn.start, p)
        assert result.breeding_values["PBV"].to_numpy() == pytest.approx(values, rel=1e-6, abs=1e-9)
        assert result.breeding_values["SEP"].to_numpy() == pytest.approx(np.sqrt(np.diag(errors)), rel=1e-6)
    vy = drawn.variance({name: 0 * m if name in drawn.rows else m for name, m in drawn.start.items()}) @ p @ drawn.y
    assert result.fitted["residual"].to_numpy() == pytest.approx(vy, abs=1e-6)


@pytest.mark.parametrize("seed", range(36))
def test_iteration_on_data_gives_the_same_solutions(seed):
    drawn = Drawn(seed)
    direct, iterated = drawn.call(mtdfreml.solve), drawn.call(mtdfreml.solve, solver="pcg", tolerance=1e-12)
    assert iterated.converged and iterated.minus2logL is None
    assert iterated._outcome.solution == pytest.approx(direct._outcome.solution, rel=1e-5, abs=1e-5), drawn.model


@pytest.mark.parametrize("search", ["ai", "em", "powell", "simplex"])
def test_every_search_finds_the_dense_maximum_with_an_autocorrelation(search):
    drawn = Drawn(1, random=["ar1(week)", "animal(id)"], traits=1)
    truth = {"ar1(week)": [[6]], "ar1(week) correlation": 0.7, "animal": [[2]], "residual": [[1]]}
    drawn.y = np.linalg.cholesky(drawn.variance(truth)) @ drawn.rng.standard_normal(len(drawn.y))
    drawn.data.loc[drawn.line_of, "y0"] = drawn.y

    def dense(x):
        variances = {name: [[np.exp(one)]] for name, one in zip(("ar1(week)", "animal", "residual"), x)}
        return drawn.solve(variances | {"ar1(week) correlation": np.tanh(x[3])})[0]

    best = minimize(dense, [1, 0, 0, 0.3])
    result = drawn.call(mtdfreml.fit, start={}, search=search, restart=search == "simplex")
    assert result.converged and without_constraints(result) == pytest.approx(best.fun, abs=1e-4)
    found = result.to_dict()["autocorrelations"]["ar1(week)"]
    assert found["estimate"] == pytest.approx(np.tanh(best.x[3]), abs=5e-3) and 0 < found["standard_error"] < 1


@pytest.mark.parametrize("seed", range(12))
def test_any_combination_converges_from_automatic_starting_values(seed):
    drawn = Drawn(seed, size=70, traits=1)
    drawn.y = np.linalg.cholesky(drawn.variance(drawn.start)) @ drawn.rng.standard_normal(len(drawn.y))
    drawn.data.loc[drawn.line_of, "y0"] = drawn.y
    result = drawn.call(mtdfreml.fit, start={})
    assert result.converged and without_constraints(result) < drawn.solve(drawn.start)[0], drawn.model
    assert "-2 log L" in repr(result) and json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("covary", [True, False])
def test_curves_follow_from_the_coefficients(covary):
    drawn = Drawn(0, random=["animal(id)*leg(dim, 2, 5, 305)", "iid(id)"], traits=1)
    g = np.array([[3, 0.8, -0.2], [0.8, 1, 0.1], [-0.2, 0.1, 0.5]]) * (1 if covary else np.eye(3))
    start = {"animal": g, "iid(id)": [[1.5]], "residual": [[2.0]]}
    result, asked = drawn.call(mtdfreml.solve, start=start), {"at": {"dim": [5, 100]}, "total": {"dim": (5, 305)}}
    daily = np.array([np.sqrt(k + 0.5) * eval_legendre(k, (np.arange(5, 306) - 155) / 150) for k in range(3)]).T
    weights = np.array([daily[0], daily[95], daily.sum(axis=0)])
    genetic, days = weights @ g @ weights.T, np.array([1, 1, 301])

    curves = result.curves(**asked).query("quantity == 'heritability'")
    assert curves["point"].tolist() == ["dim 5", "dim 100", "dim 5 to 305"]
    assert curves["estimate"].to_numpy() == pytest.approx(
        np.diag(genetic) / (np.diag(genetic) + 1.5 * days**2 + 2 * days)
    )
    expected = [genetic[i, j] / np.sqrt(genetic[i, i] * genetic[j, j]) for i, j in combinations(range(3), 2)]
    assert result.curve_correlations(**asked)["estimate"].tolist() == pytest.approx(expected)
    assert result.eigenvalues["estimate"].tolist() == pytest.approx(np.linalg.eigvalsh(g)[::-1])
    values, errors = drawn.predict("animal", start, drawn.solve(start)[1])
    spread, found = np.kron(weights, np.eye(len(drawn.ids))), result.breeding_values_at(**asked)
    assert found["PBV"].to_numpy() == pytest.approx(spread @ values, abs=1e-7)
    assert found["SEP"].to_numpy() ** 2 == pytest.approx(pev := np.diag(spread @ errors @ spread.T))
    variances = np.kron(np.diag(genetic), np.diag(drawn.kernels["animal"][1]))
    assert found["accuracy"].to_numpy() ** 2 == pytest.approx(1 - pev / variances, abs=1e-7)


def test_heritability_by_site_uses_that_sites_own_variances():
    drawn = Drawn(3 * 7 + 0, random=["animal(id)*herd"], traits=1)
    start = {"animal": np.diag([1.0, 2, 3]), "residual(east)": 4, "residual(north)": 1, "residual(west)": 3}
    curves = drawn.call(mtdfreml.solve, start=start).curves().query("quantity == 'heritability'")
    assert dict(zip(curves["point"], curves["estimate"])) == pytest.approx(
        {"herd east": 0.2, "herd north": 2 / 3, "herd west": 0.5}
    )


@pytest.fixture
def data(shared):
    return shared / "data"


@pytest.mark.parametrize("name", MODELS)
def test_reference_models_from_automatic_starting_values(shared, data, folder, name):
    for path in [shared / "models" / name / "model.toml", *(one for one in data.iterdir() if one.suffix != ".bed")]:
        shutil.copyfile(path, folder / path.name)
    expected = json.loads((shared / "models" / name / "expected.json").read_text())
    given, result = mtdfreml.solve("model.toml"), mtdfreml.fit("model.toml", start={})
    assert list(result.records.values()) == expected["records"] and result.converged
    assert given.minus2logL - result.minus2logL == pytest.approx(expected["fall_of_minus2logL"], abs=2e-3)
    for matrix, errors in expected.get("standard_errors", {}).items():
        assert result.standard_errors[matrix] == pytest.approx(np.array(errors), rel=0.03)


def test_the_gryphons_give_asremls_figures(data):
    result = mtdfreml.fit("bwt = animal(animal)", data / "gryphon.csv", data / "gryphon-pedigree.csv")
    assert result.components["estimate"][:2].tolist() == pytest.approx([3.395398, 3.828602], rel=5e-5)


def test_weights_without_inbreeding_give_airemlf90s_figures(data):
    """It prints errors of 3.6703 and 2.5593, which a dense V gives if the residuals' column of F is times root w."""
    model, files = "y1 = farm + sex + year + animal(id)", (data / "masuda.csv", data / "masuda-pedigree.csv")
    found = mtdfreml.fit(model, *files, weights="weight", inbreeding=False).components[:2]
    assert found["estimate"].tolist() == pytest.approx([38.538, 62.691], abs=6e-4)
    assert found["standard_error"].tolist() == pytest.approx([3.6690901, 2.5580567], abs=1e-6)  # from a dense V


def test_a_high_order_regression_converges_at_a_singular_matrix_and_says_so(data):
    model = "las = year + block + animal(id)*leg(year, 4) + iid(id)*leg(year, 4)"
    result = mtdfreml.fit(model, data / "larch.csv", data / "larch-pedigree.csv")
    assert result.converged and "is singular" in " ".join(repr(result).split())
    assert result.curves().query("quantity == 'heritability'")["standard_error"].between(0.01, 0.3).all()
