"""The command, and the functions as guests in someone else's process."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import mtdfreml
from tests.programs import ROOT, attempt, command, refused, succeed, text

MODEL = "weight = sex + animal(id) + iid(litter)"
FILES = "--data", "mice.csv", "--pedigree", "parents.csv"


def test_a_fit_prints_its_table_and_writes_nothing(mice):
    before = set(Path().iterdir())
    done = succeed(
        "mtdfreml", [], "fit", MODEL, *FILES, "--contrast", "sex[M] - sex[F]", "--function", "c2=iid(litter)/P"
    )
    assert all(
        part in done.out for part in ("heritability", "Wald tests", "sex[M] - sex[F]", "c2", "this is a maximum")
    )
    assert set(Path().iterdir()) == before and "WARNING" not in done.err


def test_a_fit_feeds_a_solve_and_a_test(mice):
    succeed("mtdfreml", [], "fit", MODEL, *FILES, "--json", "full.json")
    succeed("mtdfreml", [], "solve", MODEL, *FILES, "--start", "full.json", "--json", "solved.json")
    full, solved = (json.loads(text(f"{name}.json")) for name in ("full", "solved"))
    assert solved["minus2logL"] == pytest.approx(full["minus2logL"], abs=1e-9)
    assert (
        "an equal mixture"
        in succeed("mtdfreml", [], "fit", "weight = sex + animal(id)", *FILES, "--against", "full.json").out
    )
    message = refused(
        "mtdfreml", [], "fit", "weight = animal(id)", *FILES, "--against", "full.json", "--json", "kept.json"
    )
    assert "different fixed effects" in message and Path("kept.json").exists()


def test_results_without_convergence_have_status_3_and_advice_that_works(mice):
    done = attempt("mtdfreml", [], "fit", MODEL, *FILES, "--search", "simplex", "--rounds", 1, "--json", "r.json")
    assert done.status == 3 and "NOT CONVERGED" in done.err and not json.loads(text("r.json"))["converged"]
    advice = re.search(r"the same with (--.*--criterion \S+)", " ".join(done.out.split()))[1]
    succeed("mtdfreml", [], "fit", MODEL, *FILES, *advice.split())


def test_a_killed_search_goes_on_to_the_same_estimates(mice, folder):
    *start, code = command("mtdfreml")
    slow = "import time, mtdfreml.resuming as r; r.LONG_SECONDS = r.BETWEEN_SECONDS = 0; "
    slow += "r.Keeper.progress = lambda *_: time.sleep(0.05); "
    arguments, runs = ["fit", MODEL, *FILES, "--search", "simplex", "--json", "r.json"], folder / "cache/mtdfreml/runs"
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}
    process = subprocess.Popen(
        [*start, code.replace("from mtdfreml", slow + "from mtdfreml"), *arguments], env=environment
    )
    while not any(json.loads(path.read_text())["likelihoods"] > 12 for path in runs.glob("*.json")):
        assert process.poll() is None
        time.sleep(0.05)
    process.kill()
    process.wait()
    assert "went on from" in subprocess.check_output([*start, code, *arguments], env=environment, text=True)
    whole, rest = mtdfreml.fit(MODEL, mice, "parents.csv", search="simplex").to_dict(), json.loads(text("r.json"))
    assert (
        rest["estimates"] == whole["estimates"] and rest["rounds"] < whole["rounds"] and not list(runs.glob("*.json"))
    )


def test_the_functions_leave_the_process_as_they_found_it(mice, capfd):
    mtdfreml.fit(MODEL, mice, "parents.csv")

    def state():
        return dict(os.environ), os.getcwd(), signal.getsignal(signal.SIGTERM), threadpool_info(), mice.to_dict()

    before = state()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(mtdfreml.fit, MODEL, mice, "parents.csv", threads=1, json="r.json").result().converged
    assert state() == before and capfd.readouterr() == ("", "")
    with pytest.warns(mtdfreml.ConvergenceWarning) as caught:
        mtdfreml.fit(MODEL, mice, "parents.csv", rounds=1)
    assert caught[-1].filename == __file__


def test_every_public_name_is_there_and_documented():
    assert all(getattr(mtdfreml, name).__doc__ for name in mtdfreml.__all__)
    for kind in (mtdfreml.Result, mtdfreml.Pedigree):
        assert all(getattr(kind, name).__doc__ for name in dir(kind) if not name.startswith("_"))


def test_importing_the_package_loads_no_numerical_library():
    code = f"import sys; sys.path.insert(0, {str(ROOT)!r}); import mtdfreml.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
