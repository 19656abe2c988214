"""The manual's published figures and listings, and the reference cases."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from mouse_data.generate import simulate
from mtdfrun.search.interface import OUTSIDE
from mtdfrun.search.simplex import Simplex
from tests.objective import objective_at
from tests.programs import ROOT, csv_rows, lines_of, nrm, prep, refused, run, run_answers, text, value_after

CASES = [
    "holstein-repeatability",
    "holstein-sire-mgs",
    "holstein-two-scales",
    "immigrant-groups",
    "merino-maternal-two-traits",
    "merino-sex-limited",
    "meyer-maternal",
]
CHAPTER_7 = [
    1901.24972055, 1902.54968558, 1902.10903471, 1901.00920006, 1901.82477533, 1900.84252207, 1900.65155928,
    1900.36183550, 1900.29696043, 1900.26603219, 1901.65701486, 1901.17966292, 1900.40869337, 1903.41542350,
    1900.38019626, 1900.39163330,
]  # fmt: skip
POLYTOPES = [
    [7, 4, 1, 5, 3],
    [9, 7, 4, 1, 5],
    [10, 9, 7, 4, 1],
    [10, 9, 13, 7, 4],
    [10, 9, 15, 13, 7],
    [10, 9, 15, 16, 13],
]
TWICE_LOG_A, MEYER_MAXIMUM = -390.93501, 1509.18584


def meyer_matrices(direct, maternal, covariance, litter, total=1.0):
    residual = 1 - direct - maternal - covariance - litter
    shares = {"G": [[direct, covariance], [covariance, maternal]], "C": [[litter]], "R": [[residual]]}
    return {name: total * np.array(matrix) for name, matrix in shares.items()}


def test_the_simplex_retraces_chapter_7(case, engine):
    case("meyer-maternal")
    objective, seen = objective_at(meyer_matrices(0.4, 0.15, -0.05, 0.1), engine), []
    freedom = objective.likelihood.degrees_of_freedom

    def profiled(shares):
        matrices = meyer_matrices(*shares)
        if not objective.space.permissible(objective.space.vector(matrices)):
            return OUTSIDE
        fit = objective.likelihood.at(matrices)
        value = fit.minus2logl - fit.quadratic + freedom * (np.log(fit.quadratic / freedom) + 1)
        seen.append(value - 2 * objective.space.layout["G"].structure.log_det)
        return seen[-1]

    simplex = Simplex(profiled, np.array([0.4, 0.15, -0.05, 0.1]))
    for polytope in POLYTOPES:
        simplex.round()
        assert [seen.index(value) + 1 for value in sorted(simplex.values)] == polytope
    assert seen == pytest.approx(CHAPTER_7, abs=1e-6)
    assert simplex.measure == pytest.approx(0.00398640, abs=1e-7)
    assert 2 * objective.space.layout["G"].structure.log_det == pytest.approx(TWICE_LOG_A, abs=1e-5)


@pytest.mark.parametrize("flags", [("--search", "ai"), ("--restart",)], ids=["ai", "simplex with restarts"])
def test_all_sixteen_starts_of_chapter_8_reach_the_maximum(case, flags):
    case("meyer-maternal")
    for covariance in np.outer([1, -1], [0.24, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01, 0.001]).ravel():
        result = run(run_answers(meyer_matrices(0.4, 0.15, covariance, 0.1, 96.3), criterion=1e-8), *flags)
        assert result["minus2logL"] == pytest.approx(MEYER_MAXIMUM, abs=2e-5), covariance
        assert result["converged"] and result["at_maximum"]


def test_a_stalled_simplex_is_told_from_a_maximum(case):
    case("meyer-maternal")
    result = run(run_answers(meyer_matrices(0.4, 0.15, 0.001, 0.1, 96.3), criterion=1e-6))
    assert "Convergence criterion attained" in text("MTDF76")
    assert not result["at_maximum"] and "--search ai < MTDF4" in result["screen"]
    assert 1 / 3 < result["remaining_gain"] / (result["minus2logL"] - MEYER_MAXIMUM) < 3  # "roughly", as documented


@pytest.mark.parametrize("name", CASES)
def test_reference_cases_by_average_information_and_by_iteration(case, name):
    case(name)
    expected, result = json.loads(text("expected.json")), run(Path("mtdfr5.dat"), "--search", "ai")
    assert float(lines_of("MTDF68")[0].split()[1]) == pytest.approx(expected["minus2logL_at_start"], abs=1e-5)
    assert result["minus2logL"] == pytest.approx(expected["minus2logL"], abs=1e-4)
    assert result["converged"] and result["at_maximum"] and result["rounds"] <= 20
    for matrix, errors in expected.get("standard_errors", {}).items():
        found = np.nan_to_num(np.array(result["standard_errors"][matrix], float))
        assert found == pytest.approx(np.array(errors), rel=0.03)

    for solver in ("direct", "pcg"):
        run(run_answers(result["estimates"], 2), "--solver", solver, "--csv", solver)
    spread = np.sqrt(np.diag(result["estimates"]["G"]))
    direct, pcg = ([float(row["PBV"]) for row in csv_rows(f"{s}/breeding_values.csv")] for s in ("direct", "pcg"))
    assert np.abs(np.subtract(direct, pcg).reshape(len(spread), -1).T / spread).max() < 1e-5
    for one, other in zip(*(csv_rows(f"{s}/fixed_solutions.csv") for s in ("direct", "pcg")), strict=True):
        trait = result["traits"].index(one["trait"])
        assert float(one["solution"]) == pytest.approx(float(other["solution"]), abs=1e-5 * spread[trait])


def test_five_merino_traits_converge(case):
    case("merino-sex-limited")
    answers = ["merino.dat", "*", 5, 7, 5]
    for k in range(1, 6):
        answers += [f"trait {k}", k, -99, 0, 2, "sex", 3, 0, "year", 4, 0, *([1, 4022] if k == 1 else []), 0, 0]
    prep(answers)
    data = np.loadtxt("merino.dat")[:, 5:10]
    spread = np.ma.masked_equal(data, -99).std(axis=0).data
    half = np.outer(spread, spread) * (0.1 + 0.9 * np.eye(5)) / 2
    result = run(run_answers({"G": half, "R": half}), "--search", "ai")
    assert result["parameters"] == 30 and result["converged"] and result["at_maximum"] and result["rounds"] <= 20


def test_the_manuals_listings_run_as_printed(shared, mouse_files):
    listings = shared / "manual-answers"
    nrm(listings / "mouse.nrm")
    labels = ("NO. OF PEDIGREES READ", "NO. OF DIFFERENT ANIMALS", "FOR NRM INVERSE", "LOG DETERMINANT OF NRM")
    assert [value_after(label, "MTDF56") for label in labels] == [309, 329, 1241, -210.71674289]
    for name, ranges in (
        ("single-trait", "1-3 4-5 6-12 13-341 342-670 671-712"),
        ("two-traits", "1-1 2-4 5-11 12-13 14-342 343-671 672-713 714-755"),
    ):
        prep(listings / f"{name}.prep")
        assert all(f"(MME rows: {rows.replace('-', ' - ')})" in text("MTDF66") for rows in ranges.split())
        assert run(listings / f"{name}.run")["equations"] == int(ranges[-3:])

    result = run(listings / "two-traits-option4.run")
    assert result["zeroed_equations"] == [13] and all(contrast["estimable"] for contrast in result["contrasts"])
    expected = np.eye(13, 15)
    expected[12] = [0] * 4 + [1] * 7 + [-1, 0, 0, 0]
    assert np.loadtxt(lines_of("MTDF67")[-13:])[:, 1:] == pytest.approx(expected, abs=1e-6)

    shutil.copy("mouse.dat", "muex2ur.dat")
    assert "339 animals do not agree with the 329" in refused("mtdfprep", listings / "chapter5.prep")


def test_the_mouse_files_are_the_generators_and_have_the_manuals_design(mouse):
    assert simulate() == tuple(lines_of(ROOT / "mouse_data" / name) for name in ("mouse.ped", "mouse.dat"))
    data = np.loadtxt("mouse.dat")
    counts = [np.unique(data[:, column], return_counts=True)[1].tolist() for column in (3, 4, 5, 6)]
    assert counts[:3] == [[93, 84, 107], [150, 134], [11, 41, 25, 36, 96, 45, 30]] and len(counts[3]) == 42
    assert data.shape == (284, 10) and data[:, 0].max() == 41615
    assert value_after("NUMBER OF INBRED ANIMALS", "MTDF56") == 0
    assert value_after("LOG DETERMINANT OF NRM", "MTDF56") == pytest.approx(304 * np.log(0.5))


def test_the_messages_lead_from_the_raw_merino_file_to_an_analysis(shared):
    shutil.copyfile(shared / "data" / "merino-raw.csv", "raw.csv")
    pedigree = [0, 99999, 0, "raw.csv", 0, 3, 1, 2, 3, 0]
    message = refused("mtdfnrm", pedigree)
    assert "without an animal ID (9)" in message and "mtdfnrm --drop-incomplete" in message
    assert "line" in text("mtdfnrm-faults.txt")
    nrm(pedigree, "--drop-incomplete")
    animals = lines_of("MTDF11")[0]
    model = ["raw.csv", "*", 8, 14, 1, "weaning", 3, -99, 0, 2, "sex", 4, 0, "year", 5, 0, 1, animals, 0, 0]
    assert "mtdfprep --drop-incomplete" in refused("mtdfprep", model)
    assert "left out" in prep(model, "--drop-incomplete").err
    assert run(run_answers({"G": [[3]], "R": [[6]]}), "--search", "ai")["at_maximum"]
