"""No finished work and no input is lost, and what we write is read back as it was."""

import copy
import errno
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mtdfreml
from mtdfreml import resuming
from tests.programs import ROOT, attempt, nrm, prep, refused, run, succeed

MODEL, FILES = (
    "weight = herd + cov(age) + animal(id) + iid(id)",
    ("--data", "records.csv", "--pedigree", "pedigree.csv"),
)


@pytest.fixture(autouse=True)
def files(folder):
    shutil.copytree(ROOT / "tests" / "release_2ac581d", folder, dirs_exist_ok=True)


@pytest.fixture
def full_disk(monkeypatch):
    """For tables."""

    def fail(*_arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("common.files.csv_table._text", fail)
    monkeypatch.setattr("mtdfreml.batches.running.runs_folder", resuming.runs_folder)
    return lambda: monkeypatch.setattr("common.files.csv_table._text", lambda rows: "".join(map(str, rows)))


@pytest.mark.parametrize(
    ("words", "shown", "went_on"),
    [
        (["fit"], "heritability", "went on from where"),
        (["sample", "--iterations", 40, "--chains", 1], "heritability", "went on from where"),
        (["batch", "--workers", 1], "heritability", "1 of them from an earlier run"),
    ],
)
def test_results_are_shown_and_the_run_is_kept_when_a_write_fails(full_disk, words, shown, went_on):
    command = words[0], MODEL, *words[1:], *FILES, "--csv", "t", "--json", "r.json"
    failed = attempt("mtdfreml", [], *command)
    assert failed.status == 1 and shown in failed.out and "Written" not in failed.out
    assert "the disk is full" in failed.err and "the same command goes on" in failed.err and not Path("r.json").exists()
    full_disk()
    again = attempt("mtdfreml", [], *command)
    assert went_on in again.out and Path("r.json").exists() and not list(resuming.runs_folder().iterdir())
    assert [line for line in failed.out.splitlines() if shown in line][0] in again.out


def test_in_python_the_error_has_the_result(full_disk):
    with pytest.raises(mtdfreml.DataError, match="the disk is full") as caught:
        mtdfreml.fit(MODEL, "records.csv", "pedigree.csv", csv="t")
    assert caught.value.result.converged


GIVEN = 'weight = given(id, "k.rel")'


@pytest.mark.parametrize(
    "words",
    [
        ["fit", GIVEN, *FILES[:2], "--json", "k.rel"],
        ["fit", GIVEN, *FILES[:2], "--checkpoint", "sub/../k.rel.id"],
        ["batch", "--models", GIVEN, *FILES[:2], "--json", "k.rel"],
        ["fit", 'weight = mqtl(id, "k.rel")', *FILES, "--report", "link"],
        ["fit", MODEL, *FILES, "--against", "fit.json", "--json", "fit.json"],
        ["solve", MODEL, *FILES, "--start", "fit.json", "--json", "fit.json"],
        ["fit", "weight = genomic(id)", *FILES[:2], "--genotypes", "chip", "--json", "chip.fam"],
        ["fit", "weight = single_step(id)", *FILES, "--genotypes", "chip", "--core", "k.rel", "--json", "k.rel"],
        ["fit", MODEL, "--data", "sub/fitted.csv", *FILES[2:], "--csv", "sub"],
        ["predict", "sub", "--genotypes", "chip.bed", "--output", "sub/marker_effects.csv"],
        ["pedigree", "pedigree.csv", *FILES[:2], "--output", "records.csv"],
    ],
    ids=lambda words: f"{words[0]} {words[-2]} {words[-1]}",
)
def test_no_output_replaces_an_input(words):
    Path("sub").mkdir()
    for name in ("k.rel", "k.rel.id", "sub/fitted.csv", "sub/marker_effects.csv"):
        Path(name).write_text("not even read")
    os.symlink("k.rel", "link")
    assert "which is an input" in refused("mtdfreml", [], *words)


def test_saving_later_spares_the_inputs_and_a_fit_may_renew_its_start():
    result = mtdfreml.fit(MODEL, "records.csv", "pedigree.csv", start="fit.json", json="fit.json")
    for save in (
        lambda: result.save(json="records.csv"),
        lambda: mtdfreml.pedigree("pedigree.csv").save("pedigree.csv"),
    ):
        with pytest.raises(mtdfreml.ModelError, match="which is an input"):
            save()
    assert "same file" in refused("mtdfreml", [], "fit", MODEL, *FILES, "--csv", ".", "--json", "estimates.csv")


def test_the_three_programs_spare_theirs(mouse):
    for program, answers, flag, name in (
        ("mtdfnrm", "pedigree.nrm", "--save-answers", "mouse.ped"),
        ("mtdfprep", "one-trait.prep", "--save-answers", "mouse.dat"),
        ("mtdfrun", "one-trait.run", "--json", "mouse.dat"),
    ):
        assert "which is an input" in refused(program, Path(answers), flag, name)


TWO = "weight = herd + animal(id); fleece = herd + animal(id)"


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (MODEL, {"search": "simplex"}),
        (TWO, {}),
        (MODEL + " + animal(id)*cov(age) + ar1(age)", {"likelihood": "ml"}),
        ("weight = herd + genomic(id)", {"genotypes": "chip.bed"}),
        ("weight = herd + single_step(id)", {"genotypes": "chip.bed", "genomic": {"core": 20}}),
        (
            "weight = single_step(id)",
            {"genotypes": "chip.bed", "genomic": {"core": 20}, "search": "monte-carlo", "rounds": 1, "pev": True},
        ),
        (MODEL, {"iterations": 40, "chains": 2}),
    ],
)
def test_a_result_survives_pickling(model, keys, engine):
    verb = mtdfreml.sample if "chains" in keys else mtdfreml.fit
    result = verb(model, pd.read_csv("records.csv"), "pedigree.csv", engine=engine, **keys)
    for kept in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert repr(kept) == repr(result) and kept.breeding_values.equals(result.breeding_values)
        kept = pickle.loads(pickle.dumps(kept))
        for table in ("marker_effects", "fitted", "components"):
            pd.testing.assert_frame_equal(getattr(kept, table), getattr(result, table))
        pd.testing.assert_frame_equal(kept.breeding_values_at(), result.breeding_values_at())
        if result.minus2logL:
            found, expected = (one.contrast("herd[north] - herd[west]", trait="weight") for one in (kept, result))
            assert found.standard_error == pytest.approx(expected.standard_error)
    assert pickle.loads(pickle.dumps(result.estimates)).facts == result.estimates.facts


def test_so_do_a_batch_and_a_pedigree():
    for result in (mtdfreml.batch(TWO, "records.csv", "pedigree.csv", pairs=True), mtdfreml.pedigree("pedigree.csv")):
        assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_prepared_pedigree_is_read_back_as_it_was():
    names = dict(enumerate(["+5A", "=x", "-b", "@home", "'quoted", "007A", 'a "b", c', "Öre", "#9"], 1)) | {10: "010"}
    pedigree = pd.read_csv("pedigree.csv").map(lambda one: names.get(one, str(one)))
    pedigree = pedigree.set_axis(["calf", "father", "mother"], axis=1).assign(born=2000 + np.arange(120) // 30)
    pedigree.to_csv("p.csv", index=False)
    keys = {"birth": "born", "group_years": 2, "pedigree_columns": "calf father mother"}
    succeed("mtdfreml", [], "pedigree", "p.csv", "--output", "prepared.csv")
    assert "'=x" in Path("prepared.csv").read_text(encoding="utf-8")
    expected = mtdfreml.pedigree("p.csv", **keys).table
    for source, own in (
        ("prepared.csv", keys),
        ("prepared.csv", {"group_years": 2}),
        (pd.read_csv("prepared.csv", dtype=str), keys),
    ):
        pd.testing.assert_frame_equal(mtdfreml.pedigree(source, **own).table, expected)
    mtdfreml.pedigree("p.csv", **keys, output="grouped.csv")
    pd.testing.assert_frame_equal(mtdfreml.pedigree("grouped.csv").table, expected)


def test_answers_with_fractions_as_levels_are_read_back():
    data = pd.read_csv("records.csv").assign(dose=lambda own: own.age / 4)
    expected = mtdfreml.fit("weight = class(dose) + animal(id) + iid(id)", data, "pedigree.csv", answers=".")
    nrm(Path("mtdfn5.dat"))
    prep(Path("mtdfp5.dat"))
    assert run(Path("mtdfr5.dat"), "--search", "ai")["minus2logL"] == pytest.approx(expected.minus2logL, abs=1e-6)
