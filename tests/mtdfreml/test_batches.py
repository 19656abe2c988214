"""Batches against single fits, and on a real scheduler whose workers each have a folder of their own."""

import json
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import mtdfreml
from benchmarks.workload import Workload
from mtdfreml.batches import assembling, running, validation, workers
from tests.programs import attempt, succeed, text

pytestmark = pytest.mark.filterwarnings("ignore::mtdfreml.AnalysisWarning")
EQUATIONS = [f"{trait} = group + sex + animal(id)" for trait in "xyz"]
MODEL, FILES = "; ".join(EQUATIONS), ("--data", "data.csv", "--pedigree", "sim.ped")


@pytest.fixture
def data():
    Workload(1000, 3, generations=5).write(Path())
    frame = pd.read_csv("sim.dat", sep=" ", names=["id", "group", "sex", "age", "x", "y", "z"], na_values=[-99])
    frame.assign(born=2000 + (frame["id"] - 1) // 200).to_csv("data.csv", index=False)
    return pd.read_csv("data.csv")


def batch(model=MODEL, **keys):
    return mtdfreml.batch(model, "data.csv", "sim.ped", **{"workers": 1} | keys)


def fit(model, data="data.csv", **keys):
    return mtdfreml.fit(model, data, "sim.ped", **keys)


def test_each_trait_alone_takes_its_own_rows_of_start_and_hold(data):
    result = batch(start={"animal": np.diag([20, 25, 30])}, hold={"animal": [[2, 2]]})
    alone = fit(EQUATIONS[0]), fit(EQUATIONS[1], start={"animal": 25}, hold=["animal"]), fit(EQUATIONS[2])
    assert result.converged and result.analyses["analysis"].tolist() == list("xyz")
    assert result.analyses["minus2logL"].tolist() == pytest.approx([one.minus2logL for one in alone], abs=1e-6)


def test_pairs_are_assembled_near_the_full_fit_and_can_be_solved_at(data):
    done = succeed("mtdfreml", [], "batch", MODEL, *FILES, "--pairs", "--workers", 1, "--json", "r.json", "--csv", "t")
    content, whole = json.loads(text("r.json")), fit(MODEL)
    assert content["labels"] == whole.labels and "variances, correlations" in done.out
    for name, matrix in whole.estimates.items():
        assert (np.abs(content["estimates"][name] - matrix) < 0.4 * whole.standard_errors[name]).all()
    pairs = [one["estimates"]["animal"] for one in content["analyses"]]
    assert content["estimates"]["animal"][0][0] == pytest.approx((pairs[0][0][0] + pairs[1][0][0]) / 2)
    assert len(pd.read_csv("t/matrices.csv")) == 12
    succeed("mtdfreml", [], "solve", MODEL, *FILES, "--start", "r.json")


def test_bending_finds_highams_nearest_correlations(monkeypatch):
    """The example of his paper of 2002."""
    monkeypatch.setattr(assembling, "SMALLEST", 1e-12)
    nearest = assembling.nearest_correlations(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert nearest[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)


def test_traits_with_different_rows_are_assembled_and_bent():
    def pair(rows, correlation):
        matrix = np.where(np.equal.outer(rows, rows), np.eye(len(rows)), correlation) * 4
        own = {"estimates": matrix, "standard_errors": matrix / 9, "labels": list("abc")[: len(rows)], "rows": rows}
        return {key: {"G": value} for key, value in own.items()}

    fits = {(0, 1): pair([0, 0, 1], 0.7), (0, 2): pair([0, 0, 1], 0.7), (1, 2): pair([0, 1], -0.9)}
    found = assembling.assemble("xyz", fits)["G"]
    assert found.unbent[3].tolist() == pytest.approx([2.8, 2.8, -3.6, 4]) and found.smallest_eigenvalue < -0.5
    assert found.matrix.diagonal() == pytest.approx(4) and 0.003 < np.linalg.eigvalsh(found.matrix)[0] < 0.005
    assert found.largest_change == pytest.approx(np.abs(found.matrix - found.unbent).max() / 4)
    assert np.isnan(assembling.assemble("xyz", fits | {(1, 2): None})["G"].matrix[2, 3])


def test_models_are_ranked_only_where_that_is_valid_and_a_failure_loses_no_other(data):
    models = ["x = group + iid(born)", "x = group + animal(id)", "x = group + cov(age) + animal(id)", "x = gruop"]
    done = attempt("mtdfreml", [], "batch", *FILES, "--workers", 1, "--csv", "t", "--models", *models)
    table = pd.read_csv("t/analyses.csv")
    assert done.status == 1 and "Did you mean 'group'" in table["error"][3] and "only within each group" in done.out
    assert table["group"][:3].tolist() == [1, 1, 2] and table["rank"][:3].tolist() == [2, 1, 1]
    assert table["delta_aic"][0] == pytest.approx(fit(models[0]).aic - fit(models[1]).aic, abs=1e-3)
    assert batch(None, models=models[:3], likelihood="ml").analyses["rank"].tolist() == [3, 2, 1]


def test_validation_by_birth_is_what_two_single_fits_give(data):
    row = batch(EQUATIONS[0], born_from=2004, fold_by="born").validation.iloc[0]
    whole, part, young = fit(EQUATIONS[0]), fit(EQUATIONS[0], data[data["born"] < 2004]), data["born"] >= 2004
    complete, partial = (
        one.breeding_values.set_index("ID")["PBV"][data["id"][young]].to_numpy() for one in (whole, part)
    )
    ability = np.corrcoef(partial, complete + whole.fitted["residual"][young])[0, 1]
    assert row["records"] == 200 and row["predictive_ability"] == pytest.approx(ability, rel=1e-3)
    assert row["accuracy"] == pytest.approx(ability / whole.ratios["estimate"][0] ** 0.5, rel=1e-3)
    assert row["bias"] == pytest.approx(np.mean(partial - complete), abs=1e-3)
    assert row["dispersion"] == pytest.approx(np.polyfit(partial, complete, 1)[0], rel=1e-3)


@pytest.mark.parametrize("by", [None, "family", "group"])
def test_folds_keep_their_units_whole(data, by, monkeypatch):
    seen, folds_of = [], validation.folds_of
    monkeypatch.setattr(validation, "folds_of", lambda *given: seen.append(folds_of(*given)) or seen[0])
    table = batch(EQUATIONS[0], folds=4, fold_by=by).validation
    sires = pd.read_csv("sim.ped", sep=" ", header=None, index_col=0)[1][data["id"]].to_numpy()
    units = {None: data["id"], "family": sires, "group": data["group"]}[by]
    assert pd.Series(seen[0]).groupby(np.asarray(units)).nunique().max() == 1
    assert table["fold"].tolist() == [*"1234", "mean"] and table["records"].iloc[-1] == 800
    assert table["records"][:4].min() > 140 and 0.1 < table["accuracy"].iloc[-1] < 0.9


def test_a_stopped_batch_reuses_only_results_with_the_same_inputs(data, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", "cache")
    run_job, ran = running.run_job, []

    def stop_at_the_third(shared, job):
        ran.append(job.name)
        if len(ran) == 3:
            raise KeyboardInterrupt
        return run_job(shared, job)

    monkeypatch.setattr(running, "run_job", stop_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        batch()
    assert batch().to_dict()["reused"] == 2 and ran == list("xyzz") and not list(Path("cache").rglob("*.json"))
    assert [batch(checkpoint="kept", **keys).to_dict()["reused"] for keys in ({}, {}, {"inbreeding": False})] == [
        0,
        3,
        0,
    ]
    data.assign(y=data["y"] + (data.index == 5)).to_csv("data.csv", index=False)
    assert batch(checkpoint="kept").to_dict()["reused"] == 2 and ran[-1] == "y"


def test_without_dask_the_jobs_run_in_turn_and_say_how_to_get_it(data, monkeypatch):
    monkeypatch.setattr(workers, "find_spec", lambda _: None)
    with pytest.warns(mtdfreml.AnalysisWarning, match="in turn.*pip install"):
        assert batch(workers=2).converged


def test_local_workers_listen_on_loopback_and_one_that_is_killed_loses_nothing(data):
    pytest.importorskip("distributed")
    models, addresses = [f"{one} + poly(age, {k})" for one in EQUATIONS for k in (1, 2, 3)] * 2, []
    before, own = psutil.Process().children(), []

    def kill_one():
        while not list(Path("kept").glob("*.json")):
            time.sleep(0.01)
        own.extend(one for one in psutil.Process().children() if one not in before)
        connections = (one for process in (psutil.Process(), *own) for one in process.net_connections())
        addresses.extend(one.laddr.ip for one in connections if one.status == "LISTEN")
        own[0].kill()

    threading.Thread(target=kill_one, daemon=True).start()
    result = batch(None, models=models, workers=2, checkpoint="kept")
    assert len(own) == 2 and len(addresses) >= 3 and set(addresses) == {"127.0.0.1"}
    assert result.to_dict() == batch(None, models=models).to_dict() and result.converged


@pytest.mark.filterwarnings("ignore::mtdfreml.ConvergenceWarning")
def test_a_cluster_needs_no_shared_disk_and_gives_the_same_results(data, cluster):
    from tests.genotypes import write_plink

    write_plink(np.arange(801, 1001), np.random.default_rng(0).binomial(2, 0.4, (200, 300)).astype(float))
    keys = {"model": MODEL.replace("animal", "single_step"), "genotypes": "g.bed", "pairs": True}
    here = batch(**keys).to_dict()
    assert batch(scheduler=cluster, **keys).to_dict() == here and not list(Path("one").iterdir())
    address = cluster.scheduler.address
    assert "3 analyses" in succeed("mtdfreml", [], "batch", MODEL, *FILES, "--scheduler", address).out
    for sampler in ("marginal", "single-site"):
        given = {"iterations": 60, "seed": 2, "sampler": sampler}
        local, spread = (
            mtdfreml.sample(EQUATIONS[0], data, "sim.ped", scheduler=at, **given) for at in (None, address)
        )
        assert local.draws.equals(spread.draws) and local.breeding_values.equals(spread.breeding_values)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"pairs": True, "folds": 3}, "two batches"),
        ({"pairs": True, "model": EQUATIONS[0]}, "at least two traits"),
        ({"fold_by": "gruop"}, "Did you mean 'group'"),
        ({"born_from": 2002}, "needs dates of birth"),
        ({"born_from": 2050, "fold_by": "born"}, "no records are from 2050"),
        ({"folds": 3, "fold_by": "sex"}, "there are 2"),
        ({"models": EQUATIONS, "start": {"aminal": 1}}, "Did you mean 'animal'"),
        ({"report": "page.html"}, "does not apply"),
    ],
)
def test_refusals(data, keys, message):
    with pytest.raises(mtdfreml.Error, match=message):
        batch(**keys)


def test_a_failure_is_shown_without_its_pointer(data):
    result = batch(None, models=[EQUATIONS[0], f"{EQUATIONS[0]} + gruop"])
    assert "^" in result.failed["model 2"] and "^" not in str(result) and "Did you mean 'group'" in str(result)
