"""mtdfprep: faults in the records, warnings, and the summaries."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.programs import csv_rows, lines_of, nrm, pedigree_answers, prep, refused, run, run_answers, text, value_after

GOOD = [f"{10 + k} {1 + k % 2} {1 + k % 3} {20 + k} {50 + (7 * k) % 11}" for k in range(12)]
MODEL = ["d.txt", "*", 3, 2, 1, "weight", 2, -99, 1, "age", 1, 1, 1, "herd", 3, 1, 1, 14, 1, "maternal", 2, 0]
FAULTS = {
    "99 1 1 20 50": "not in the pedigree (MTDF11) (1):\n    line 13, column 1: 99",
    "NA 1 1 20 50": "without an animal ID (1):\n    line 13",
    "10 0 1 20 50": "unknown dam (second animal) under the effect maternal (1):\n    line 13, column 2",
    "10 1 NA 20 50": "without a level of herd (1):\n    line 13, column 3",
    "10 1 1 . 50": "without its covariate age (1):\n    line 13, column 4",
}


@pytest.fixture(autouse=True)
def pedigree(folder):
    Path("p.txt").write_text("".join(f"{10 + k} 0 {1 + k % 2}\n" for k in range(12)))
    nrm(pedigree_answers())


def write(lines):
    Path("d.txt").write_text("\n".join(lines))


def test_incomplete_records_are_faults_reported_together():
    for line, message in FAULTS.items():
        write([*GOOD, line])
        assert message in refused("mtdfprep", MODEL)
    write([*GOOD, *FAULTS, "10 1 1 20 5O"])
    assert refused("mtdfprep", MODEL).count("Remedy") == 6 and not Path("MTDF50").exists()


def test_drop_incomplete_gives_the_clean_result_and_lists_the_lines():
    answers = run_answers({"G": [[2, 0], [0, 1]], "R": [[3]]}, 2)
    write(GOOD)
    prep(MODEL)
    clean = run(answers)["minus2logL"]
    write([*GOOD, *FAULTS])
    assert "5 records were left out" in prep(MODEL, "--drop-incomplete").err
    assert all(f"line {k}," in text("MTDF66") for k in range(13, 18))
    assert run(answers)["minus2logL"] == clean


@pytest.mark.parametrize("line", ["10 1 1 20 5O", "10 1 1 20", "10 1 1 20 NaN", "10 1 1 1e999 50"])
def test_damaged_lines_are_not_dropped(line):
    write([*GOOD, line])
    assert "line 13" in refused("mtdfprep", MODEL, "--drop-incomplete")


def test_a_line_without_a_valid_trait_may_lack_anything():
    write([*GOOD, "99 0 NA NA -99", "98 0 NA NA NA"])
    prep(MODEL)
    assert value_after("No. of valid records", "MTDF66") == 12 and "No. missing = 2" in text("MTDF66")


@pytest.mark.parametrize(("value", "message"), [(-99, "A trait with no records"), (5, "A trait with no variance")])
def test_an_empty_or_constant_trait_is_refused(value, message):
    write(f"{line.rsplit(maxsplit=1)[0]} {value}" for line in GOOD)
    assert message in refused("mtdfprep", MODEL)


@pytest.mark.parametrize(
    ("line", "warning"),
    [("10 1 1 20 -999", "weight is -999 on 3 records"), ("10 1 1 -99 50", "covariate age is -99 on 3 records")],
)
def test_an_undeclared_missing_code_draws_a_warning(line, warning):
    write(GOOD)
    assert prep(MODEL).err == ""
    write([*GOOD, line, line, line])
    assert warning in prep(MODEL).err and warning in text("MTDF66")


def test_the_summaries_are_those_of_the_data():
    write(GOOD)
    prep(MODEL)
    data, log = np.loadtxt(GOOD), lines_of("MTDF66")
    y = data[:, 4]
    mean, spread = y.mean(), y.std(ddof=1)
    expected = [
        1,
        mean,
        spread,
        100 * spread / mean,
        y.min(),
        y.max(),
        *((np.array([y.min(), y.max()]) - mean) / spread),
    ]
    statistics = next(k for k, line in enumerate(log) if re.match(r"\s*Trait\s+Mean", line))
    assert np.loadtxt(log[statistics + 1 : statistics + 2]) == pytest.approx(expected, rel=1e-6)
    levels = next(k for k, line in enumerate(log) if re.match(r"\s*Level\s+Value", line))
    by_herd = [[herd, herd, 4, 100 / 3, y[data[:, 2] == herd].mean()] for herd in (1, 2, 3)]
    assert np.loadtxt(log[levels + 1 : levels + 4]) == pytest.approx(np.array(by_herd), rel=1e-6)


def test_text_ids_and_levels_give_the_same_results_and_come_back_as_typed():
    answers = run_answers({"G": [[2, 0.1], [0.1, 1]], "R": [[3]]}, 2)
    write(GOOD)
    prep(MODEL)
    expected = run(answers, "--csv", "numbers")["minus2logL"]
    Path("p.txt").write_text("".join(f"=Año {10 + k};;=Año 0{1 + k % 2}\n" for k in range(12)), "cp1252")
    rows = (line.split() for line in GOOD)
    Path("d.txt").write_text("".join(f"=Año {a},=Año 0{d},@farm{h},{x},{y}\n" for a, d, h, x, y in rows), "utf-16")
    nrm(pedigree_answers())
    prep(MODEL)
    assert run(answers, "--csv", "text", "--pev")["minus2logL"] == pytest.approx(expected)
    numbers, typed = (csv_rows(f"{name}/breeding_values.csv") for name in ("numbers", "text"))
    assert [row["PBV"] for row in typed] == [row["PBV"] for row in numbers]
    assert typed[2]["ID"] == "'=Año 10" and csv_rows("text/fixed_solutions.csv")[1]["level"] == "'@farm1"
    assert '"=Año 10"' in text("MTDF72") and "@farm1" in text("MTDF77")


def test_classes_may_stand_anywhere_and_columns_may_be_named():
    answers = run_answers({"G": [[2, 0], [0, 1]], "R": [[3]]}, 2)
    write(GOOD)
    prep(MODEL)
    expected = run(answers)["minus2logL"]
    write(["weight age id herd dam", *(f"{y} {x} {a} h{h} {d}" for a, d, h, x, y in map(str.split, GOOD))])
    for weight, age, herd, animal, dam in ((1, 2, 4, 3, 5), ("weight", "Age", "herd  the class", "id", "dam")):
        model = ["d.txt", "*", 0, 5, 1, "w", weight, -99, 1, "a", age, 1, 1, "h", herd, 1, animal, 14, 1, "m", dam, 0]
        assert "trait w is column 1 (weight)" in prep(model).out
        assert run(answers)["minus2logL"] == expected
    assert "the trait itself" in refused("mtdfprep", ["d.txt", "*", 0, 5, 1, "w", 1, -99, 0, 1, "h", 1])
