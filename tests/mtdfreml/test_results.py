"""The questions that a result answers, against dense formulas."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

import mtdfreml
from tests.mtdfreml.dense import Drawn
from tests.programs import csv_rows, text


@pytest.fixture
def fit(mice):
    return lambda terms, data=mice, **keys: mtdfreml.fit(f"weight = {terms}", data, "parents.csv", **keys)


def test_fixed_solutions_contrasts_and_wald_tests_are_generalised_least_squares():
    drawn = Drawn(0, random=["sex", "herd*sex", "cov(age)", "animal(id)"], traits=1)
    result, v = drawn.call(mtdfreml.solve), drawn.variance(drawn.start)
    own = drawn.data.iloc[drawn.line_of]
    herd, sex, age = (
        (own["herd"].to_numpy()[:, None] == ["east", "north"]) * 1.0,
        own[["sex"]].to_numpy() == 1,
        own[["age"]],
    )

    def fitted(*columns):
        x = np.hstack([np.ones((len(own), 1)), *columns])
        inverse = np.linalg.inv(x.T @ np.linalg.solve(v, x))
        b = inverse @ x.T @ np.linalg.solve(v, drawn.y)
        return b, inverse, (drawn.y - x @ b) @ np.linalg.solve(v, drawn.y - x @ b)

    b, inverse, full = fitted(herd, sex, herd * sex, age)
    kept = result.fixed_solutions.query("not set_to_zero")
    assert kept["solution"].tolist() == pytest.approx(b) and kept["standard_error"].tolist() == pytest.approx(
        np.sqrt(np.diag(inverse))
    )
    main = fitted(herd, sex, age)[2]
    expected = [fitted(sex, age)[2] - main, fitted(herd, age)[2] - main, main - full, b[-1] ** 2 / inverse[-1, -1]]
    tests = result.wald_tests
    assert tests["chi_square"].tolist() == pytest.approx(expected) and tests["df"].tolist() == [2, 1, 2, 1]
    assert tests["p"].tolist() == pytest.approx(chi2.sf(expected, [2, 1, 2, 1]))

    cell = result.contrast("intercept + herd[east] + sex[2] + herd*sex[east:2] + 4.5*cov(age)")
    weights = np.array([1, 1, 0, 0, 0, 0, 4.5])
    assert (cell.value, cell.standard_error) == pytest.approx((weights @ b, np.sqrt(weights @ inverse @ weights)))
    hidden = result.contrast("sex", {1: 1, 2: -1})
    assert not hidden.estimable and np.isnan(hidden.value) and "NOT ESTIMABLE" in str(hidden)
    one, other = drawn.ids[:2]
    values = result.breeding_values["PBV"]
    assert result.contrast(f"animal(id)[{one}] - animal(id)[{other}]").value == pytest.approx(values[0] - values[1])


def test_a_function_of_the_components_has_the_delta_methods_error(fit):
    result = fit("sex + animal(id) + iid(litter)")
    ratio, covariance = result.ratios.iloc[0], np.array(result.to_dict()["comparison"]["sampling_covariance"])
    for what in ("animal / (animal[1,1] + iid(litter)[weight] + residual)", lambda m: m["animal"][0, 0] / m["P"][0, 0]):
        found = result.function(what)
        assert (found.value, found.standard_error) == pytest.approx(
            (ratio["estimate"], ratio["standard_error"]), rel=1e-6
        )
    root = result.function("sqrt(residual) * 2^2")
    assert root.standard_error == pytest.approx(
        2 * np.sqrt(covariance[2, 2] / result.estimates["residual"][0, 0]), rel=1e-6
    )


@pytest.mark.parametrize(
    ("small", "large", "keys", "weights"),
    [
        ("sex + iid(litter)", "animal(id) + iid(litter) + sex", {}, {0: 0.5, 1: 0.5}),
        ("sex + animal(id)", "sex + animal(id) + animal(dam)", {}, {1: 0.5, 2: 0.5}),
        ("sex + iid(sire)", "sex + iid(sire)*leg(born, 1)", {}, {1: 0.5, 2: 0.5}),
        ("sex + animal(id)", "sex + animal(id)", {"residual_by": "generation"}, {2: 1}),
        ("sex + iid(litter)", "sex + ar1(litter)", {}, {1: 1}),
        ("sex + ar1(litter, 0.3)", "sex + ar1(litter)", {}, {1: 1}),
    ],
)
def test_the_likelihood_ratio_has_the_right_distribution(fit, small, large, keys, weights):
    null, full = fit(small), fit(large, **keys)
    test, statistic = null.likelihood_ratio_test(full), null.minus2logL - full.minus2logL
    assert test == full.likelihood_ratio_test(null) and test.statistic == pytest.approx(statistic, abs=1e-8)
    assert test.p == pytest.approx(sum(weight * chi2.sf(statistic, df) for df, weight in weights.items() if df))


@pytest.mark.parametrize("terms", [["litter", "sire"], ["litter", "sire", "size"]])
def test_several_variances_on_the_boundary_follow_the_projected_normal(fit, mice, terms):
    mice["weight"] = np.random.default_rng(5).standard_normal(284) + 0.1 * (mice["litter"] % 5)
    full = fit(" + ".join(f"iid({one})" for one in terms))
    test, size = full.likelihood_ratio_test(fit("intercept")), len(terms)
    sampling = np.array(full.to_dict()["comparison"]["sampling_covariance"])[:size, :size]
    draws, best = np.random.default_rng(0).multivariate_normal(np.zeros(size), np.linalg.inv(sampling), 200_000), 0
    for free in (list(own) for count in range(1, size + 1) for own in combinations(range(size), count)):
        estimates = draws[:, free] @ np.linalg.inv(np.linalg.inv(sampling)[np.ix_(free, free)])
        best = np.maximum(best, (estimates * draws[:, free]).sum(axis=1) * (estimates > 0).all(axis=1))
    assert 0.01 < test.p < 0.7 and test.p == pytest.approx(np.mean(best > test.statistic), rel=0.05)


def test_fits_that_cannot_be_compared_are_refused(fit, mice):
    base = fit("sex + animal(id)")
    for other, cause in (
        (fit("generation + animal(id) + iid(dam)"), "different fixed effects"),
        (fit("sex + animal(id) + iid(dam)", mice[1:]), "different records"),
        (fit("sex + iid(sire) + iid(dam)"), "Compare their AIC"),
        (fit("sex + animal(id) + ar1(litter)"), "has no meaning"),
        (fit("sex + animal(id) + iid(dam)", rounds=0), "has not reached"),
    ):
        with pytest.raises(mtdfreml.ModelError, match=cause):
            base.likelihood_ratio_test(other)


def test_a_sire_model_gives_four_times_its_proportion(fit):
    ratios = fit("sex + animal(sire)").ratios.set_index("quantity")["estimate"]
    assert ratios["heritability"] == pytest.approx(4 * ratios["sire proportion"])
    assert fit("sex + animal(dam) + animal(id)").ratios["quantity"].tolist()[:3:2] == [
        "maternal proportion",
        "heritability",
    ]


def test_the_table_the_json_the_csv_and_the_page_agree_and_keep_text_as_text(fit, mice):
    mice["sex"] = mice["sex"].map({"M": "<b>M", "F": "=F"})
    result = fit("sex + animal(id)*leg(born, 1)", json="r.json", csv="t", report="r.html", description="<i>$x")
    stored, (g00, *_) = json.loads(text("r.json")), result.estimates["animal"].ravel()
    assert stored["estimates"]["animal"][0][0] == g00 and stored["records"] == [284]
    assert float(csv_rows("t/estimates.csv")[0]["estimate"]) == pytest.approx(g00)
    assert csv_rows("t/fixed_solutions.csv")[2]["level"] == "'=F"
    for page in (text("r.html"), result._repr_html_()):
        assert f"{g00:.6g}" in page and "<b>" not in page and "<i>" not in page and "&lt;b&gt;M" in page
    assert f"{g00:.6g}" in repr(result) and "Variances of weight along born" in text("r.html")
    assert len(csv_rows("t/breeding_values_at.csv")) == 329 * result.curves()["point"].nunique()
    fit("sex + animal(id)").save(csv="t")
    assert Path("t/curves.csv").read_text().count("\n") == 1
