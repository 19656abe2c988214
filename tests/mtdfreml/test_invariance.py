"""Shifting or scaling a covariate, a trait or a matrix changes only the units, and the verdict is honest."""

import numpy as np
import pandas as pd
import pytest

import mtdfreml
from tests.genotypes import drop_genes, write_plink
from tests.textbook import random_parents

SLOPES = "y = cov(x) + iid(g) + iid(g)*cov(x)"


def growth(seed=3, groups=40):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.repeat(np.arange(1, groups + 1), 8), "x": np.tile(np.arange(8.0), groups)})
    level, slope = rng.normal(size=(2, groups))[:, data.g - 1]
    return data.assign(y=5 + 2 * level + (0.5 + 0.5 * slope) * data.x + rng.normal(size=len(data)))


def balanced_reml(data):
    """With the same x in every group, REML has a closed form in the groups' own regressions."""
    x = np.column_stack([np.ones(8), data.x[:8]])
    coefficients, squares, *_ = np.linalg.lstsq(x, data.y.to_numpy().reshape(-1, 8).T, rcond=None)
    residual = squares.sum() / (6 * len(squares))
    return np.cov(coefficients) - residual * np.linalg.inv(x.T @ x), residual


def flock(seed):
    rng = np.random.default_rng(seed)
    parents = random_parents(rng, 70, 0)
    ids, counts = np.array(sorted(parents)), drop_genes(rng, parents, [40, 150][seed % 2])
    write_plink(ids, counts)
    values = (counts - counts.mean(axis=0)) @ rng.normal(size=(counts.shape[1], 3))
    rows = rng.permutation(np.repeat(np.arange(len(ids)), 6))
    data = pd.DataFrame(
        {"id": ids[rows], "x": rng.integers(0, 9, len(rows)) - 4.0, "site": rng.integers(1, 3, len(rows))}
    )
    level, slope, other = (values / values.std(axis=0))[rows].T
    data["y"] = 10 + level + 0.4 * slope * data.x + rng.normal(size=len(rows))
    data["z"] = np.where(rng.random(len(rows)) < 0.2, np.nan, other + 0.5 * level + rng.normal(size=len(rows)))
    return data, pd.DataFrame([(a, *pair) for a, pair in parents.items()], columns=["id", "sire", "dam"])


@pytest.mark.parametrize("shift", [0, 2015, 2_459_000])
@pytest.mark.parametrize("search", ["ai", "em", "simplex", "powell"])
def test_a_slope_on_a_calendar_reaches_the_closed_form(shift, search):
    data = growth()
    matrix, residual = balanced_reml(data)
    result = mtdfreml.fit(SLOPES, data.assign(x=data.x + shift), search=search, restart=search != "ai", criterion=1e-11)
    to_stated = np.array([[1, -shift], [0, 1]])
    assert result.converged and not result.to_dict()["boundaries"]
    assert result.estimates["residual"][0, 0] == pytest.approx(residual, rel=1e-4)
    assert result.estimates["iid(g)"] == pytest.approx(to_stated @ matrix @ to_stated.T, rel=1e-3, abs=1e-3)
    variances = result.curves().query("effect == 'iid(g)' and quantity == 'variance'").estimate
    assert variances.tolist() == pytest.approx([[1, x] @ matrix @ [1, x] for x in range(8)], rel=1e-3)


MODELS = [
    "y = cov(x) + animal(id) + animal(id)*cov(x)",
    "y = cov(x) + genomic(id) + genomic(id)*cov(x)",
    "y = cov(x) + single_step(id) + single_step(id)*cov(x)",
    "y = cov(x) + genomic(id) + genomic(id)*cov(x); z = genomic(id)",
    "y = site + site*cov(x) + iid(id)*site + iid(id)*site*cov(x)",
    "y = cov(x) + animal(id) + animal(id)*cov(x); z = cov(x) + animal(id)",
]


@pytest.mark.parametrize("seed", range(12))
def test_shifts_and_scales_change_only_the_units(seed):
    (data, pedigree), model, rng = flock(seed), MODELS[seed // 2], np.random.default_rng(seed)
    shift, scale, unit = rng.choice([300, 2015, -40_000]), 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-4, 4)
    moved = data.assign(x=scale * (data.x + shift), y=unit * (data.y + 1000))
    keys = {"pedigree": pedigree, "genotypes": "g.bed"}
    plain, other = (mtdfreml.fit(model, own, **keys) for own in (data, moved))
    assert plain.converged and other.converged
    assert other.fitted.query("trait == 'y'").residual.to_numpy() / unit == pytest.approx(
        plain.fitted.query("trait == 'y'").residual.to_numpy(), abs=2e-3
    )
    at, moved_at = {"x": [-4, 1, 4]}, {"x": [scale * (x + shift) for x in (-4, 1, 4)]}
    curves, moved_curves = plain.curves(at), other.curves(moved_at)
    units = np.where(curves.quantity == "variance", unit**2, 1)
    for column in ("estimate", "standard_error"):
        assert (moved_curves[column] / units).tolist() == pytest.approx(curves[column].tolist(), rel=5e-3, abs=1e-4)
    if "iid" in model:
        return

    at_zero = plain.breeding_values_at({"x": [-shift]})
    stated, slopes = (other.breeding_values.query("effect == @label") for label in ("y", "y[x]"))
    own_slopes = plain.breeding_values.query("effect == 'y[x]'")
    for column, factor in {"PBV": unit, "SEP": unit, "accuracy": 1}.items():
        tolerance = 3e-3 * at_zero[column].abs().max()
        assert (stated[column] / factor).tolist() == pytest.approx(at_zero[column].tolist(), abs=tolerance)
        factor /= scale if column != "accuracy" else 1
        assert (slopes[column] / factor).tolist() == pytest.approx(own_slopes[column].tolist(), abs=2e-3)
    term, first = model.split(" + ")[1], stated.iloc[0]
    contrast = other.contrast(term, {first.ID: 1}, trait="y")
    assert (contrast.value, contrast.standard_error) == pytest.approx((first.PBV, first.SEP), rel=1e-5)


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize("factor", ["genomic", "single_step"])
def test_marker_effects_and_their_errors_are_on_the_users_scale(seed, factor, monkeypatch):
    data, pedigree = flock(seed)
    model = f"y = cov(x) + {factor}(id) + {factor}(id)*cov(x)"
    start = {factor: [[4.0, -0.35], [-0.35, 0.04]], "residual": 1}

    def effects():
        result = mtdfreml.solve(model, data.assign(x=data.x + 10), pedigree, genotypes="g.bed", start=start)
        return result._outcome.space.layout[factor].basis, result.marker_effects[["effect", "sd"]].to_numpy()

    basis, found = effects()
    monkeypatch.setattr("mtdfrun.equations.conditioning.WELL_CONDITIONED", 0)
    no_basis, expected = effects()
    assert basis is not None and no_basis is None and found == pytest.approx(expected, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("solver", ["direct", "pcg", "gauss-seidel"])
def test_the_estimates_on_a_calendar_serve_solve(solver):
    data = growth().assign(x=lambda own: own.x + 2015)
    fit = mtdfreml.fit(SLOPES, data, json="fit.json")
    solved = mtdfreml.solve(SLOPES, data, start="fit.json", solver=solver)
    assert solved.random_solutions.solution.tolist() == pytest.approx(fit.random_solutions.solution.tolist(), rel=1e-5)


def test_plain_starting_values_on_a_calendar_are_only_a_start():
    data = growth()
    result = mtdfreml.fit(SLOPES, data.assign(x=data.x + 2015), start={"iid(g)": [[1, 0.1], [0.1, 1]]})
    assert result.converged and result.estimates["residual"][0, 0] == pytest.approx(balanced_reml(data)[1], rel=1e-4)


def test_monte_carlo_and_sampling_on_a_calendar():
    data = growth()
    (matrix, _), moved = balanced_reml(data), data.assign(x=data.x + 2015)
    result = mtdfreml.fit(SLOPES, moved, search="monte-carlo")
    assert result.converged and result.estimates["iid(g)"][1, 1] == pytest.approx(matrix[1, 1], rel=0.05)
    for sampler in ("marginal", "single-site"):
        keys = {"seed": 1, "chains": 2, "iterations": 600, "sampler": sampler}
        plain, other = (mtdfreml.sample(SLOPES, own, **keys) for own in (data, moved))
        assert other.estimates["iid(g)"][1, 1] == pytest.approx(plain.estimates["iid(g)"][1, 1], rel=0.05)
        expected, found = (one.random_solutions[["solution", "standard_error"]].to_numpy() for one in (plain, other))
        assert found[40:] == pytest.approx(expected[40:], abs=0.1)
        assert found[:40] / 2015 == pytest.approx(expected[40:] * [-1, 1], abs=0.1)


def test_no_maximum_is_claimed_where_a_held_element_keeps_the_stated_basis():
    data = growth().assign(x=lambda own: own.x + 2_459_000)
    result = mtdfreml.fit(SLOPES, data, start={"iid(g)": [[1, 1e-7], [1e-7, 1e-12]]}, hold={"iid(g)": [[1, 2]]})
    assert not result.converged and result.to_dict()["at_maximum"] is False
    assert "Centre the covariate" in result.warnings[-1]


@pytest.mark.parametrize("spread", [3e3, 3e4])
def test_a_residual_far_below_the_other_variances_is_found(spread):
    rng = np.random.default_rng(0)
    values = spread * rng.normal(size=(30, 1)) + rng.normal(size=(30, 10))
    result = mtdfreml.fit("y = iid(g)", {"g": np.repeat(np.arange(1, 31), 10), "y": values.ravel()})
    assert result.converged and not result.to_dict()["boundaries"]
    assert result.estimates["residual"][0, 0] == pytest.approx(values.var(axis=1, ddof=1).mean(), rel=1e-3)


@pytest.mark.parametrize("scale", [1e-7, 1e-3, 1e3, 1e9])
@pytest.mark.parametrize("word", ["", ", inverse"])
def test_the_scale_of_a_given_matrix_changes_only_its_variance(scale, word):
    data, root = growth(), np.random.default_rng(1).random((40, 60))
    matrix = root @ root.T / 40 + np.eye(40) / 2

    def fit(own):
        frame = pd.DataFrame(np.linalg.inv(own) if word else own, range(1, 41), range(1, 41))
        return mtdfreml.fit(f'y = cov(x) + given(g, "k"{word})', data, matrices={"k": frame})

    plain, other = fit(matrix), fit(scale * matrix)
    assert other.converged and other.minus2logL == pytest.approx(plain.minus2logL, abs=1e-6)
    assert scale * other.estimates["given(g)"] == pytest.approx(plain.estimates["given(g)"], rel=1e-3)


@pytest.mark.parametrize("shift", [0, 2015, 2_459_000])
def test_a_random_slope_beside_fixed_levels(shift):
    data = growth()
    result = mtdfreml.fit("y = g + cov(x) + iid(g)*cov(x)", data.assign(x=data.x + shift))
    if shift > 10**6:
        assert not result.converged and "Centre the covariate" in result.warnings[-1]
    else:
        matrix, residual = balanced_reml(data)
        assert result.converged and not result.to_dict()["boundaries"]
        assert [one[0, 0] for one in result.estimates.values()] == pytest.approx([matrix[1, 1], residual], rel=1e-4)
