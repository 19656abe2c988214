"""A remedy works when it is followed, and names the true cause."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.programs import continuation, lines_of, nrm, pedigree_answers, prep, refused, run, run_answers, text
from tests.textbook import Study, Trait

START = {"G": [[4, 0.5], [0.5, 1.5]], "C": [[0.5]], "R": [[2]]}


def flags_after(words, message):
    return shlex.split(re.search(rf"{words}((?: --[a-z-]+(?: [\w.+-]*\w)?)+)", message)[1])


@pytest.mark.parametrize(
    ("search", "limits"),
    [("simplex", {"rounds": 2}), ("ai", {"rounds": 1}), ("em", {"rounds": 0}), ("powell", {"criterion": 50})]
    + [("ai", {"criterion": 50}), ("simplex", {"criterion": 1})],
)
def test_the_advised_search_reaches_the_maximum(mouse, search, limits):
    first = run(run_answers(START | {"G": [[1, -0.9], [-0.9, 5]]}, **limits), "--search", search)
    assert not first["at_maximum"] and re.search("Run next: mtdfrun .* < MTDF4", first["screen"])
    result = run(Path("MTDF4"), *flags_after("Run next: mtdfrun", first["screen"]))
    assert result["at_maximum"] and result["converged"]


def test_only_lines_that_give_the_likelihood_name_it(mouse):
    for rounds in (1, 100):
        screen = run(run_answers(START, rounds=rounds), "--search", "ai")["screen"]
        named = [line for line in screen.splitlines() + lines_of("MTDF76") if "-2 log L" in line]
        assert named and all(re.search(r"-2 log L (= )?\d", line) for line in named)


def test_the_manuals_labels_are_printed(mouse):
    run(run_answers(START, 2))
    assert "RHS are for MME" in text("MTDF76") and "Estimates:" in text("MTDF76")
    assert text("MTDF66").count("Order of MME (before constraints)") == 2


@pytest.mark.parametrize(
    "flags", [("--max-iterations", 3), ("--tolerance", 1e-18), ("--tolerance", 1e-18, "--memory", 1e-7)]
)
def test_the_advice_on_iteration_converges(flags):
    study = Study([Trait(("herd", "sex", "region")), Trait()], size=150)
    study.prepare()
    first = run(run_answers(study.matrices, 2), "--solver", "pcg", *flags)
    assert not first["converged"] and "MTDF44" not in first["screen"]
    assert ("--max-iterations" in first["screen"]) == (flags[0] == "--max-iterations")
    assert run(run_answers(study.matrices, 2), "--solver", "pcg", *flags, *flags_after("run with", first["screen"]))[
        "converged"
    ]
    assert pytest.approx(study.solve().values, abs=1e-7) == np.loadtxt(lines_of("MTDF78")[1:])[:, 1:].T


def test_fit_mean_is_advised_and_fits_the_mean():
    study = Study([Trait(()), Trait(("sex",))])
    flags = flags_after("run mtdfprep", study.prepare().err)
    assert prep(study.model_answers(), *flags).err == ""
    study.data["region"][:], study.traits[0].fixed = 1, ("region",)
    assert run(run_answers(study.matrices, 2))["minus2logL"] == pytest.approx(study.solve().minus2logl, abs=1e-8)


def test_the_advised_range_of_ids_is_accepted():
    Path("p.txt").write_text("11 1 2\n12 1 2\n13 11 12\n")
    low, high = re.search(
        r"file's is (\S+) to (\d+)", refused("mtdfnrm", pedigree_answers(maximum=12, groups=2))
    ).groups()
    assert nrm(pedigree_answers(maximum=high, minimum=low, groups=2)).err == ""


def test_sampling_variances_that_do_not_fit_are_not_sent_to_estimation(mouse):
    message = refused("mtdfrun", run_answers(START, 4, requests=[0, 0, 0, 0]), "--memory", 1e-4)
    assert "monte-carlo" not in message and "Option 2 with --solver pcg" in message
    assert run(run_answers(START, 2), "--solver", "pcg", "--memory", 1e-4)["converged"]


def test_results_of_another_analysis_are_pointed_out_until_they_are_gone(mouse):
    run(run_answers(START), "--search", "ai", "--pev")
    assert "earlier analysis" not in run(continuation(2, then=()))["screen"]
    assert "earlier analysis, and not among these results: MTDF72." in run(run_answers(START, 2))["screen"]
    assert "MTDF72. Move" in text("MTDF76")
    prep(Path("two-traits.prep"))
    Path("MTDF72").unlink()
    assert "earlier analysis" not in run(Path("two-traits.run"), "--search", "ai")["screen"]
