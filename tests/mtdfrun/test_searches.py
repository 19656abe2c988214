import numpy as np
import pytest

from mtdfrun.search.average_information import AverageInformation
from mtdfrun.search.bounded_step import bounded_step
from tests.objective import objective_at
from tests.programs import continuation, lines_of, refused, run, run_answers, text
from tests.textbook import Study, Trait, random_study

START = {"G": [[4, 0.5], [0.5, 1.5]], "C": [[0.5]], "R": [[2]]}
SEARCHES = ["simplex", "ai", "em", "powell"]


@pytest.mark.parametrize("seed", range(8))
def test_gradient_and_information_match_differences_and_the_dense_formula(seed, engine):
    study = random_study(seed)
    study.prepare()
    objective = objective_at(study.matrices, engine)
    space = objective.space
    point, steps = space.vector(space.start), np.eye(len(space.free))
    differences = [(objective(point + 1e-5 * step) - objective(point - 1e-5 * step)) / 2e-5 for step in steps]
    assert objective.gradient(point) == pytest.approx(differences, rel=1e-5, abs=1e-5)
    dense = study.solve()
    working = np.array([study.variance(space.matrices(step)) @ dense.p @ dense.y for step in steps])
    assert objective.average_information(point) == pytest.approx(working @ dense.p @ working.T, abs=1e-7)


def test_a_plain_em_step_is_the_textbook_update():
    study = Study([Trait()], repeats=2)
    study.prepare()
    objective, dense = objective_at(study.matrices), study.solve()
    point = objective.space.vector(study.matrices)
    step = bounded_step(objective.space, point, objective.gradient(point), objective.complete_information(point))
    gz = point[0] * study.a @ study.genetic_incidence().T
    errors = point[0] * study.a - gz @ dense.p @ gz.T
    expected = np.trace(np.linalg.solve(study.a, np.outer(dense.values, dense.values) + errors)) / study.size
    assert point[0] + step.change[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_ai_reaches_what_an_independent_optimiser_reaches_without_a_step_back(seed):
    """Small data with many parameters: most of these maxima are on the boundary."""
    study = Study([Trait(second="dam" if seed % 2 else None), Trait(uncorrelated=("litter",))], seed, size=90)
    study.prepare()
    objective = objective_at(study.matrices)
    space = objective.space
    search = AverageInformation(objective, space.vector(space.start))
    for _ in range(40):
        before = search.value
        search.round()
        assert search.value <= before and space.permissible(search.best)
        if search.meets_criterion(1e-8):
            break
    assert search.meets_criterion(1e-8)

    assert search.value == pytest.approx(study.solve(space.matrices(search.best)).minus2logl, abs=1e-5)
    assert search.value < study.maximum() + 1e-3


@pytest.mark.parametrize(
    "factors", [(1e-6, 1e-6, 1e-6), (1e6, 1e6, 1e6), (1e3, 1, 1e-3), (1e-4, 1e3, 1), (1e-3, 1e-3, 1e3)]
)
def test_ai_converges_from_poor_starting_values(mouse, factors):
    expected = run(run_answers(START), "--search", "ai")["minus2logL"]
    result = run(run_answers({name: np.array(START[name]) * f for name, f in zip("GCR", factors)}), "--search", "ai")
    assert result["converged"] and result["rounds"] <= 30
    assert result["minus2logL"] == pytest.approx(expected, abs=1e-4)


def test_a_zero_variance_is_reached_and_said():
    study = Study([Trait(uncorrelated=("litter",))], repeats=2, missing=0)
    for litter in np.unique(study.data["litter"]):
        study.y[0, study.data["litter"] == litter] -= study.y[0, study.data["litter"] == litter].mean()
    study.prepare()
    result = run(run_answers(study.matrices), "--search", "ai")
    assert result["converged"] and result["boundaries"] == ["the uncorrelated variance of T1 C6 is zero"]
    without = run(run_answers(study.matrices | {"C": [[0]]}), "--search", "ai")
    assert result["minus2logL"] == pytest.approx(without["minus2logL"], abs=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_perfect_correlation_is_reached_and_said(sign):
    study = Study([Trait(), Trait()], repeats=4, missing=0)
    noise = study.rng.standard_normal(study.y.shape[1])
    for animal in np.unique(study.data["animal"]):
        noise[study.data["animal"] == animal] -= noise[study.data["animal"] == animal].mean()
    study.y[1] = sign * study.y[0] + noise
    study.prepare()
    result = run(run_answers(study.matrices), "--search", "ai")
    assert result["converged"] and result["at_maximum"], result["screen"]
    assert f"the genetic correlation of a1 and a2 is {sign}" in result["screen"]


@pytest.mark.parametrize("search", ["ai", "simplex"])
@pytest.mark.parametrize("factor", [1e6, 1e-6])
@pytest.mark.parametrize("seed", [1, 5], ids=["interior", "boundary"])
def test_units_do_not_change_ratios_or_their_errors(seed, factor, search):
    """On the boundary rounding changes the path, so the ends agree only to the root of the criterion."""
    study, tolerance = Study([Trait(order=2), Trait()], seed=seed, repeats=3), 1e-7 if seed == 1 else 1e-9**0.5
    study.prepare()
    before = run(run_answers(study.matrices), "--search", search)
    study.y[0] *= factor
    study.data["age"] = study.data["age"] * factor
    study.prepare()
    units = np.outer([factor, 1], [factor, 1])
    after = run(run_answers({name: matrix * units for name, matrix in study.matrices.items()}), "--search", search)
    for key in ("derived", "derived_standard_errors"):
        for name in ("G_ratios", "R_ratios"):
            assert np.array(after[key][name]) == pytest.approx(np.array(before[key][name]), abs=tolerance)


def test_standard_errors_of_ratios_follow_the_delta_method(mouse):
    result = run(run_answers(START), "--search", "ai")
    objective = objective_at(result["estimates"])
    point = objective.space.vector(objective.space.start)
    sampling = 2 * np.linalg.inv(objective.average_information(point))
    (direct, covariance, maternal, _, _), total = point, point.sum()
    heritability = (np.eye(5)[0] - direct / total) / total
    correlation = np.array([-covariance / direct / 2, 1, -covariance / maternal / 2, 0, 0]) / np.sqrt(direct * maternal)
    assert result["derived"]["P"] == [[pytest.approx(total)]]
    assert result["derived"]["G_ratios"][0][0] == pytest.approx(direct / total)
    expected = [np.sqrt(slope @ sampling @ slope) for slope in (heritability, correlation)]
    assert result["derived_standard_errors"]["G_ratios"][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("search", "halfway"), [("simplex", 25), ("ai", 2), ("em", 3), ("powell", 2)])
def test_a_run_continued_halfway_ends_where_an_uninterrupted_one_does(mouse, search, halfway):
    whole, history = run(run_answers(START), "--search", search), text("MTDF68")
    first = run(run_answers(START, rounds=halfway), "--search", search)
    assert not first["converged"] and "NOT CONVERGED" in first["screen"]
    assert "Convergence criterion attained" not in text("MTDF76")
    second = run(continuation(), "--search", search)
    assert second["estimates"] == whole["estimates"] and text("MTDF68") == history
    assert first["rounds"] + second["rounds"] == whole["rounds"]


@pytest.mark.parametrize(("first", "second"), list(zip(SEARCHES, SEARCHES[1:] + SEARCHES[:1])))
def test_continuation_and_mtdf4_work_across_searches(mouse, first, second):
    maximum = run(run_answers(START), "--search", "ai")["minus2logL"]
    for cold in (False, True):
        early = run(run_answers(START, rounds=1), "--search", first)
        later = run([*lines_of("MTDF4")[:-1], 5000] if cold else continuation(), "--search", second, "--restart")
        assert later["minus2logL"] == pytest.approx(maximum, abs=1e-3)
    assert float(lines_of("MTDF68")[0].split()[1]) == pytest.approx(early["minus2logL"], abs=1e-9)


def test_the_first_simplex_follows_the_manuals_rule(mouse):
    run(run_answers({"G": [[4, 2.3], [2.3, 1.5]], "C": [[0.5]], "R": [[2]]}, rounds=0))
    vertices = np.loadtxt("MTDF68")[:, 2:]
    assert np.diag(vertices[1:]) / vertices[0] == pytest.approx([1.2, 1.2 * 0.7, 1.2, 1.2, 1.2])


@pytest.mark.parametrize("search", SEARCHES)
def test_with_everything_held_the_likelihood_is_just_evaluated(mouse, search):
    result = run(run_answers(START, held={"G": [1, 2, 3], "C": [1], "R": [1]}), "--search", search, "--restart")
    assert result["estimates"] == START and result["likelihoods"] == 1
    assert result["minus2logL"] == run(run_answers(START, 2))["minus2logL"]


def test_the_saved_ordering_is_reused(mouse):
    assert "MTDF58 is not in this folder" in refused("mtdfrun", run_answers(START, 2, reordered=1))
    first = run(run_answers(START, 2))
    assert run(run_answers(START, 2, reordered=1))["minus2logL"] == first["minus2logL"]
    assert "Reordering read from IUN58" in text("MTDF76")


def test_a_covariance_that_lands_exactly_on_zero_stays_estimated(mouse):
    space = objective_at(START).space
    landed = space.matrices(np.array([4, 0, 1.5, 0.5, 2.0]))
    assert abs(landed["G"][0, 1]) < 1e-15 and run(run_answers(landed, rounds=1))["parameters"] == 5
