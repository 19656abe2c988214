"""Every model of the manual's chapter 3, and random ones, against the dense formulas."""

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.programs import csv_rows, refused, run, run_answers, text
from tests.textbook import Study, Trait, random_study


def sex_limited():
    study = Study([Trait(("herd",)), Trait(("herd",))], missing=0)
    study.y[study.data["sex"] != np.array([[1], [2]])] = np.nan
    study.matrices["R"] *= np.eye(2)
    return study


def repeated_beside_single():
    study = Study([Trait(uncorrelated=("animal",)), Trait()], repeats=3, missing=0)
    first = np.unique(study.data["animal"], return_index=True)[1]
    study.y[1, np.setdiff1d(np.arange(study.y.shape[1]), first)] = np.nan
    return study


def without_an_effect():
    study = Study([Trait(second="dam", uncorrelated=("litter",))])
    study.matrices["G"] *= [[1, 0], [0, 0]]
    study.matrices["C"] *= 0
    return study


MODELS = {
    "sex-limited traits, or genotype by environment": sex_limited,
    "sire": lambda: Study([Trait()], subject="sire", kind=1),
    "sire and maternal grandsire": lambda: Study([Trait(second="dam")], subject="sire", kind=1),
    "sire and dam": lambda: Study([Trait(second="dam", uncorrelated=("litter",))], subject="sire"),
    "no relationships": lambda: Study([Trait(), Trait()], repeats=3, related=False),
    "groups with maternal effects": lambda: Study([Trait(second="dam"), Trait(order=1)], groups=3),
    "groups in a sire model": lambda: Study([Trait()], subject="sire", kind=1, groups=2),
    "repeated beside single records": repeated_beside_single,
    "second effects from two columns": lambda: Study([Trait(second="dam"), Trait(second="sire")]),
    "no fixed effect": lambda: Study([Trait(())]),
    "variances left at zero": without_an_effect,
    **{f"random {seed}": lambda seed=seed: random_study(seed) for seed in range(14)},
}


def column(name, file, study=None):
    values = np.array([float(row[name] or "nan") for row in csv_rows(f"tables/{file}.csv")])
    return values if study is None else values.reshape(len(study.genetic), -1)[:, study.groups :]


@pytest.mark.parametrize("model", MODELS)
def test_likelihood_solutions_and_errors_match_the_dense_formulas(model, engine):
    study = MODELS[model]()
    study.prepare()
    result, expected = run(run_answers(study.matrices, 2), "--engine", engine, "--csv", "tables"), study.solve()
    assert result["minus2logL"] == pytest.approx(expected.minus2logl, abs=1e-7)
    assert ("CHOLMOD" in text("MTDF76")) == (engine == "cholmod")
    assert column("solution", "fixed_solutions") == pytest.approx(expected.fixed, rel=1e-6, abs=1e-7)
    assert column("PBV", "breeding_values", study) == pytest.approx(expected.values, rel=1e-6, abs=1e-7)
    assert column("SEP", "breeding_values", study) == pytest.approx(expected.errors, rel=1e-6, abs=1e-7)
    with np.errstate(invalid="ignore"):
        reliability = 1 - expected.errors**2 / np.outer(np.diag(study.matrices["G"]), np.diag(study.a))
    reliability[reliability < -1e-8] = np.nan
    assert column("accuracy", "breeding_values", study) ** 2 == pytest.approx(reliability, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("model", MODELS)
def test_iteration_on_data_gives_the_same_solutions(model):
    study = MODELS[model]()
    study.prepare()
    run(run_answers(study.matrices, 2), "--csv", "tables")
    uncorrelated, expected = column("solution", "random_solutions"), study.solve()
    result = run(run_answers(study.matrices, 2), "--solver", "pcg", "--csv", "tables")
    assert result["converged"] and result["minus2logL"] is None
    assert column("PBV", "breeding_values", study) == pytest.approx(expected.values, abs=1e-5)
    assert column("solution", "fixed_solutions") == pytest.approx(expected.fixed, abs=1e-5)
    assert column("solution", "random_solutions") == pytest.approx(uncorrelated, abs=1e-5)


@pytest.mark.parametrize("search", ["simplex", "ai", "em", "powell"])
def test_a_held_variance_stays_while_the_rest_reach_the_dense_maximum(search):
    study = Study([Trait(uncorrelated=("litter",))], seed=3, repeats=3)
    study.prepare()

    def dense(logs):
        return study.solve({"G": [[np.exp(logs[0])]], "C": [[0.75]], "R": [[np.exp(logs[1])]]}).minus2logl

    best = minimize(dense, [0, 0], method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-9})
    result = run(
        run_answers({"G": [[1]], "C": [[0.75]], "R": [[1]]}, held={"C": [1]}, criterion=1e-12), "--search", search
    )
    assert result["estimates"]["C"] == [[0.75]] and result["standard_errors"]["C"] == [[None]]
    assert result["minus2logL"] == pytest.approx(best.fun, abs=1e-5)
    assert result["parameters"] == 2 and result["aic"] == pytest.approx(best.fun + 4, abs=1e-5)
    assert run(text("MTDF4").splitlines(), "--search", "ai")["estimates"]["C"] == [[0.75]]


def test_a_residual_covariance_of_traits_never_together_is_set_to_zero_before_the_search():
    study = sex_limited()
    study.prepare()
    result = run(run_answers(study.matrices | {"R": [[2, 0.5], [0.5, 2]]}), "--search", "ai")
    assert "never on the same line" in result["screen"]
    assert result["estimates"]["R"][0][1] == 0 and result["parameters"] == 5


def test_a_genetic_variance_without_relatives_or_repeats_is_named_before_and_after():
    study = Study([Trait()], related=False)
    study.prepare()
    result = run(run_answers(study.matrices), "--search", "ai")
    assert "A = I and each animal has a single record" in result["screen"]
    assert result["confounded"] == ["genetic variance of a1", "residual variance of e1"]
    assert result["standard_errors"] == {"G": [[None]], "R": [[None]]}
    total, freedom = result["derived"]["P"][0][0], np.trace(study.solve({"G": [[0]], "R": [[1]]}).p)
    assert result["derived_standard_errors"]["P"][0][0] == pytest.approx(total * np.sqrt(2 / freedom), rel=1e-4)


def test_a_random_effect_that_is_also_fixed_is_named():
    study = Study([Trait(uncorrelated=("herd",))])
    study.prepare()
    result = run(run_answers(study.matrices), "--search", "ai")
    assert "also the fixed effect herd" in result["screen"]
    assert result["confounded"] == ["uncorrelated variance of T1 C4"]


def test_a_covariance_across_columns_is_refused():
    study = Study([Trait(uncorrelated=("litter",)), Trait(uncorrelated=("dam",))])
    study.prepare()
    assert "different columns" in refused("mtdfrun", run_answers(study.matrices | {"C": [[1, 0.1], [0.1, 1]]}))


def test_a_trait_without_a_fixed_effect_draws_a_warning():
    study = Study([Trait(())])
    assert "no mean is fitted" in study.prepare().err
    assert "no mean is fitted" in run(run_answers(study.matrices, 2))["screen"]


@pytest.mark.parametrize("fixed", ["herd", "animal"])
def test_a_trait_that_the_fixed_effects_fit_exactly_is_refused(fixed):
    study = Study([Trait(), Trait((fixed,))])
    study.y[1] = study.data["herd"] * 1.7
    study.prepare()
    assert "fit every record of trait 2 exactly" in refused("mtdfrun", run_answers(study.matrices))
