"""The JSON, the CSV tables, the page, and the iterative solver's own reporting."""

import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.workload import Workload
from mtdfrun.solvers.pcg import solver
from tests.programs import csv_rows, lines_of, nrm, prep, refused, run, run_answers, text, value_after

START = {"G": [[4, 0.5], [0.5, 1.5]], "C": [[0.5]], "R": [[2]]}


def test_the_log_the_json_and_the_tables_agree(mouse):
    result = run(run_answers(START), "--search", "ai", "--csv", "out/tables", "--pev")
    assert result["format"] == 1 and result["likelihoods"] == len(lines_of("MTDF68"))
    assert value_after("-2 log L", "MTDF76") == pytest.approx(result["minus2logL"], abs=1e-9)
    assert value_after("AIC", "MTDF76") == pytest.approx(result["minus2logL"] + 10, abs=1e-6)
    rows = {(r["matrix"], r["quantity"], r["effect_1"], r["effect_2"]): r for r in csv_rows("out/tables/estimates.csv")}
    for key, name, i, j in (
        (("G", "covariance", "a1", "m1"), "G", 0, 1),
        (("G", "maternal proportion", "m1", "m1"), "G_ratios", 1, 1),
        (("C", "proportion", "T1 C3", "T1 C3"), "C_ratios", 0, 0),
    ):
        values, errors = (
            result["estimates"] | result["derived"],
            result["standard_errors"] | result["derived_standard_errors"],
        )
        assert float(rows[key]["estimate"]) == pytest.approx(values[name][i][j])
        assert float(rows[key]["standard_error"]) == pytest.approx(errors[name][i][j])
        assert f"{errors[name][i][j]:.7g}"[:-1] in text("MTDF76")
    table = [
        [float(row[c]) for c in ("ID", "F", "PBV", "SEP", "accuracy")]
        for row in csv_rows("out/tables/breeding_values.csv")
    ]
    assert np.loadtxt(lines_of("MTDF72")[-329:])[:, :5] == pytest.approx(np.array(table[:329]), rel=1e-6)
    assert len(csv_rows("out/tables/random_solutions.csv")) == 42


def test_the_page_is_self_contained_and_escapes_users_text(mouse):
    pytest.importorskip("matplotlib")
    prep(text("one-trait.prep").replace("Body weight", "<b>$\\weight$").encode())
    result = run(["<script>alert(1)</script>", *run_answers(START)[1:]], "--search", "ai", "--report", "page.html")
    page = text("page.html")
    assert "<script" not in page and "<b>" not in page and "&lt;script&gt;" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 4
    best = max(lines_of("MTDF78")[1:], key=lambda line: float(line.split()[1])).split()[0]
    assert re.search(r"Highest</summary>.*?<td>(\d+)</td>", page, re.S)[1] == best
    assert "<td>heritability</td><td>a1</td>" in page and f"{result['derived']['G_ratios'][0][0]:.6f}" in page
    assert "<td>maternal (second animal) genetic proportion</td><td>m1</td>" in page


def test_the_page_names_the_data_what_was_left_out_and_the_fixed_solutions(mouse):
    Path("mouse.dat").write_text(text("mouse.dat") + "77777 1 1 1 1 1 1 5 20 20\n")
    prep(Path("one-trait.prep"), "--drop-incomplete")
    run(run_answers(START, 2), "--report", "page.html", "--csv", "t")
    assert "284 lines in use from mouse.dat" in (page := text("page.html"))
    assert "not in the pedigree (MTDF11)</td><td class=number>1<" in page
    assert f"{float(csv_rows('t/fixed_solutions.csv')[0]['solution']):.6g}" in page


def test_iteration_says_when_it_has_not_converged(mouse):
    result = run(run_answers(START, 2), "--solver", "pcg", "--max-iterations", 5)
    assert not result["converged"] and result["iterations"] == 5 and result["relative_residual"] > 1e-3
    assert "NOT CONVERGED" in result["screen"] and "NOT CONVERGED" in text("MTDF76")
    assert "solutions only" in refused("mtdfrun", run_answers(START), "--solver", "pcg")


def test_threads_and_nine_traits_give_the_direct_solutions(folder, monkeypatch):
    monkeypatch.setattr(solver, "RECORDS_PER_THREAD", 10)
    Workload(400, 9, 4, records_each=3, covariates=2, extra_classes=2, random_levels=30, missing=0.5, option=2).write(
        folder
    )
    nrm(Path("sim.nrm"))
    prep(Path("sim.prep"))
    run(Path("sim.run"))
    expected = np.loadtxt(lines_of("MTDF78")[1:])
    for threads in (1, 3):
        monkeypatch.setattr("mtdfrun.cli.share_cores", lambda wanted: wanted)
        run(Path("sim.run"), "--solver", "pcg", "--threads", threads)
        assert value_after("No. of threads", "MTDF76") == threads
        assert np.loadtxt(lines_of("MTDF78")[1:]) == pytest.approx(expected, abs=1e-5)
