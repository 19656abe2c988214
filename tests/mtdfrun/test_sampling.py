"""Options 2 to 4: constraints, contrasts, blocks, expectations and PEV."""

import re
from pathlib import Path

import numpy as np
import pytest

from mtdfrun.equations.rank import span
from tests.programs import (
    continuation,
    contrast_requests,
    lines_of,
    numbered_files,
    refused,
    run,
    run_answers,
    text,
    value_after,
)
from tests.textbook import Study, Trait


@pytest.fixture
def study():
    """Equations: 1 age, 2-5 herd, 6-7 sex, 8-9 region (herds 1 and 2, herds 3 and 4), 10-79 animals."""
    made = Study([Trait(("herd", "sex", "region"), order=1)])
    made.prepare()
    return made


def predictions(animals):
    return np.loadtxt(lines_of("MTDF72")[-animals:])


def test_block_contrast_and_predictions_match_the_dense_formulas(study, engine):
    requests = [1, 1, 9, 0, 1, 2, "2 1", "3 -1", 0, 1, 12, 14, 1, 1, 0]
    run(run_answers(study.matrices, 4, requests=requests), "--engine", engine)
    expected, weights = study.solve(), np.eye(9)[1] - np.eye(9)[2]
    block = np.loadtxt(lines_of("MTDF67")[3:12])[:, 1:]
    assert block == pytest.approx(expected.fixed_inverse, rel=1e-6, abs=1e-12)
    assert value_after("Contrast: 1", "MTDF67") == pytest.approx(weights @ expected.fixed)
    assert value_after("with SE", "MTDF67") == pytest.approx(np.sqrt(weights @ expected.fixed_inverse @ weights))
    columns = [study.ids, np.diag(study.a) - 1, expected.values[0], expected.errors[0]]
    assert predictions(3)[:, :4] == pytest.approx(np.column_stack(columns)[2:5], rel=1e-6)


@pytest.mark.parametrize("constraints", [(2,), (6, 8, 9), (2, 4, 7), (3, 5, 8)])
def test_valid_constraints_change_nothing_estimable(study, constraints):
    requests = contrast_requests({2: 1, 3: -1}, {6: 1, 7: -1}, {2: 1, 6: 1, 8: 1})
    automatic = run(run_answers(study.matrices, 4, requests=requests), "--pev")
    expected = predictions(70)
    result = run(run_answers(study.matrices, 4, constraints=constraints, requests=requests), "--pev")
    assert set(constraints) <= set(result["zeroed_equations"]) and "too many" not in result["screen"]
    assert result["minus2logL"] == pytest.approx(automatic["minus2logL"], abs=1e-8)
    assert predictions(70) == pytest.approx(expected, abs=2e-6)
    for found, wanted in zip(result["contrasts"], automatic["contrasts"], strict=True):
        assert found == pytest.approx(wanted) and found["estimable"]


def test_the_likelihood_is_the_same_whether_a_covariate_or_a_level_is_constrained():
    study = Study([Trait(("herd",), order=1)])
    study.data["age"] = study.data["herd"] * 3.7
    study.prepare()
    found = [run(run_answers(study.matrices, 2, constraints=chosen))["minus2logL"] for chosen in ((), (1,), (2,))]
    assert found == pytest.approx([study.solve().minus2logl] * 3, abs=1e-8)


def test_too_many_constraints_draw_a_warning(study):
    assert "too many constraints: 1" in run(run_answers(study.matrices, 2, constraints=(2, 3)))["screen"]
    assert "too many constraints" in text("MTDF76")
    assert "a fixed equation: 1 to 9" in refused("mtdfrun", run_answers(study.matrices, 2, constraints=(20,)))


def test_dependencies_are_found_in_a_sparse_order_too(study, monkeypatch):
    monkeypatch.setattr(span, "NATURAL_ORDER_UP_TO", 0)
    result = run(run_answers(study.matrices, 2))
    assert len(result["zeroed_equations"]) == 3
    assert result["minus2logL"] == pytest.approx(study.solve().minus2logl, abs=1e-8)


def test_a_contrast_that_is_not_estimable_is_marked_with_the_reason(study):
    result = run(
        run_answers(study.matrices, 4, requests=contrast_requests({2: 1}, {2: 1, 4: -1}, {7: 1}, {1: 1}, {15: 1}))
    )
    assert [contrast["estimable"] for contrast in result["contrasts"]] == [False, False, False, True, True]
    for place in (result["screen"], text("MTDF67")):
        assert "NOT ESTIMABLE: its value depends on the choice to set equation 7 (trait 1, sex 2)" in place


def test_with_groups_only_differences_are_estimable_and_bad_reliabilities_are_undefined():
    study = Study([Trait(("herd",))], groups=3)
    study.prepare()
    requests = contrast_requests({5: 1, 6: -1}, {5: 1}, {20: 1, 21: -1}, {20: 1})
    result = run(run_answers(study.matrices, 4, requests=requests), "--pev")
    assert [contrast["estimable"] for contrast in result["contrasts"]] == [True, False, True, False]
    accuracies = [line.split()[-1] for line in lines_of("MTDF72")[-73:]]
    negative = study.solve().errors[0] ** 2 > study.matrices["G"][0, 0] * np.diag(study.a)
    assert negative.any() and [cell == "undefined" for cell in accuracies] == [True] * 3 + negative.tolist()
    assert "rTI is not correct" in text("MTDF72") and "nan" not in text("MTDF72").lower()


@pytest.mark.parametrize("groups", [0, 3])
def test_expectations_are_the_projection_of_the_fixed_design(groups):
    study = Study([Trait(("herd", "sex", "region"), order=1)], groups=groups)
    study.prepare()
    size = 9 + groups
    run(run_answers(study.matrices, 3, requests=[0, 0, 0, 1, 1, size, 1, size, 0]))
    x = study.fixed_design()[0]
    expected = study.solve().fixed_inverse @ x.T @ np.linalg.solve(study.variance(study.matrices), x)
    assert np.loadtxt(lines_of("MTDF67")[-size:])[:, 1:] == pytest.approx(expected.T, abs=1e-6)


def test_option_3_gives_sampling_variances_without_solutions(study):
    run(run_answers(study.matrices, 3, requests=contrast_requests({2: 1, 3: -1})))
    assert "with SE" in text("MTDF67") and "Contrast: 1 (option 4 gives its value)" in text("MTDF67")
    assert not Path("MTDF77").exists()


def test_a_wrong_equation_number_gives_the_range_and_keeps_the_results(study):
    message = refused("mtdfrun", run_answers(study.matrices, 4, requests=contrast_requests({2: 1, 3: -1}, {80: 1})))
    assert re.search(r"line \d+.*'80 1'", message) and "from 1 to 79" in message
    expected = study.solve().fixed
    assert value_after("Contrast: 1", "MTDF67") == pytest.approx(expected[1] - expected[2])
    assert len(lines_of("MTDF78")) == 71


def test_later_options_use_and_keep_the_search(study):
    estimated = run(run_answers(study.matrices, constraints=(2,)), "--search", "ai", "--pev")
    before = numbered_files()
    for option, requests in ((2, ()), (3, contrast_requests()), (4, contrast_requests())):
        result = run(continuation(option, False, requests), "--pev")
        assert result["standard_errors"]["G"][0] == pytest.approx(estimated["standard_errors"]["G"][0])
        assert result["estimates"] == estimated["estimates"] and 2 in result["zeroed_equations"]
        assert all(numbered_files()[name] == before[name] for name in ("MTDF54", "MTDF68", "MTDF72"))
        assert run(Path("MTDF4"))["minus2logL"] == pytest.approx(estimated["minus2logL"], abs=1e-9)


def test_mtdf77_gives_the_means_taken_off_and_the_labels(study):
    run(run_answers(study.matrices, 2))
    assert value_after("(trait 1)", "MTDF77") == pytest.approx(np.nanmean(study.y))
    assert value_after("age of trait 1", "MTDF77") == pytest.approx(study.data["age"][study.observed[1]].mean())
    equation, solution, trait, level, count, effect = lines_of("MTDF77")[-8].split()
    assert (equation, trait, level, effect) == ("2", "1", "10", "herd")
    assert float(solution) == pytest.approx(study.solve().fixed[1])
    assert int(count) == np.count_nonzero(study.data["herd"][study.observed[1]] == 10)
