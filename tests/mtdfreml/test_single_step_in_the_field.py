"""Single step with groups, metafounders and every setting of G, by H-inverse and by markers, against dense algebra."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mtdfreml
from mtdfnrm.genomic import by_markers
from tests.genotypes import write_plink
from tests.mtdfreml.flock import GAMMA, START, Flock
from tests.mtdfreml.test_genomic import Genotyped
from tests.programs import refused, succeed

pytestmark = pytest.mark.filterwarnings("ignore::mtdfreml.AnalysisWarning")
SETTINGS = [
    {},
    {"order": "tune-blend", "blend": 0.2},
    {"diagonal": 0.02, "tau": 1.1, "omega": 0.8},
    {"frequencies": 0.4, "tune": False},
    {"frequencies": 0.5, "blend": 0.4},
]
WAYS = {"direct": {}, "pcg": {"solver": "pcg", "by_markers": False}, "markers": {"by_markers": True}}
OTHER = {"single_step": np.array([[1.0, -0.2], [-0.2, 1.5]]), "residual": np.array([[2.0, 0.1], [0.1, 2.5]])}


def solved(flock, way="direct", genomic=None, **keys):
    own = dict(WAYS[way])
    genomic = (genomic or {}) | ({"by_markers": own.pop("by_markers")} if own else {})
    return mtdfreml.solve(flock.model, **flock.keys | own | keys, genomic=genomic)


def centred(values):
    return values - values[:, 3:].mean(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.kernels
def test_groups_act_on_all_of_h(seed, way):
    flock, inbreeding = Flock(seed, ungrouped=0.3 * (seed % 2)), seed != 3
    result = solved(flock, way, SETTINGS[seed], inbreeding=inbreeding)
    values, errors, _ = flock.equations(flock.h_inverse(inbreeding=inbreeding, **SETTINGS[seed]))
    assert result.converged and centred(flock.values(result)) == pytest.approx(centred(values), abs=1e-6)
    if seed % 2 and way == "direct":  # parents without a group leave no dependency
        assert flock.values(result, "SEP") ** 2 == pytest.approx(errors, rel=1e-6)


@pytest.mark.parametrize("has_metafounders", [False, True])
def test_the_likelihood_and_its_maximum_are_those_of_a_dense_v(has_metafounders):
    flock = Flock(7, size=160)
    keys = {"metafounders": flock.write_gamma()} if has_metafounders else {}
    inverse = flock.h_inverse(GAMMA, frequencies=0.5, tune=False) if has_metafounders else flock.h_inverse()
    fitted = mtdfreml.fit(flock.model, **flock.keys, **keys)
    results = solved(flock, **keys), solved(flock, start=OTHER, **keys), fitted
    dense = [flock.minus2logl(inverse, point, not has_metafounders) for point in (START, OTHER, fitted.estimates)]
    assert np.diff([result.minus2logL for result in results]) == pytest.approx(np.diff(dense), abs=1e-5)
    for name in START:
        nearby = fitted.estimates | {name: fitted.estimates[name] * 1.03}
        assert flock.minus2logl(inverse, nearby, not has_metafounders) > dense[2]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("way", WAYS)
def test_groups_act_on_the_pedigree_alone(seed, way):
    flock, settings = Flock(seed, ungrouped=0.3 * (seed % 2)), {"group_rule": "pedigree", "tune": seed < 2}
    result = solved(flock, way, settings)
    values, errors, least = flock.equations(flock.h_inverse(**settings))
    assert result.converged and flock.values(result) == pytest.approx(values, abs=1e-6)
    if way == "direct" and least > 0:
        assert flock.values(result, "SEP") ** 2 == pytest.approx(errors, rel=1e-6)
    elif way == "direct":
        assert any("indefinite" in warning for warning in result.warnings)
        with pytest.raises(mtdfreml.ModelError, match="indefinite.*group_rule = all"):
            mtdfreml.fit(flock.model, **flock.keys, genomic=settings)


def test_a_group_without_genotyped_descendants_stays_fixed_under_the_pedigree_rule():
    flock = Flock(1, ungrouped=0.3)
    flock.parents[flock.parents == 2] = 1
    is_leaf = ~np.isin(flock.recorded, [*flock.genotyped, *flock.parents.ravel()])
    flock.parents[flock.recorded[is_leaf], 0] = 2
    sires, dams = np.array([*flock.names, "0"])[flock.parents[3:].T]
    pd.DataFrame({"id": flock.names[3:], "sire": sires, "dam": dams}).to_csv("pedigree.csv", index=False)
    settings = {"group_rule": "pedigree", "tune": False}
    values = flock.equations(flock.h_inverse(**settings))[0]
    assert is_leaf.any() and flock.values(solved(flock, "direct", settings)) == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize("way", ["direct", "pcg"])
@pytest.mark.parametrize("has_metafounders", [False, True])
def test_apy_takes_groups_and_metafounders(way, has_metafounders):
    flock, core = Flock(2), np.arange(0, 60, 2)
    Path("core.txt").write_text("\n".join(flock.ids[k] for k in core))
    keys = {"metafounders": flock.write_gamma()} if has_metafounders else {}
    of_g = {"gamma": GAMMA, "frequencies": 0.5, "tune": False} if has_metafounders else {}
    values = flock.equations(flock.h_inverse(core=core, **of_g))[0]
    found = flock.values(solved(flock, way, {"core": "core.txt"}, **keys))
    assert centred(found) == pytest.approx(centred(values), abs=1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("way", WAYS)
def test_metafounders_in_a_single_step(seed, way):
    flock = Flock(seed, ungrouped=0.2 * seed)
    result = solved(flock, way, metafounders=flock.write_gamma())
    values, errors, _ = flock.equations(inverse := flock.h_inverse(GAMMA, frequencies=0.5, tune=False))
    assert flock.values(result) == pytest.approx(values, abs=1e-6)
    assert any("no metafounder" in warning for warning in result.warnings) == bool(seed)
    assert result.to_dict()["metafounders"]["usual_scale"] == pytest.approx(1 + GAMMA.trace() / 6 - GAMMA.mean())
    if way == "direct":
        assert flock.values(result, "SEP") ** 2 == pytest.approx(errors, rel=1e-6)
        assert flock.values(result, "F")[0] == pytest.approx(np.linalg.inv(inverse).diagonal() - 1, abs=1e-8)


@pytest.mark.parametrize("solver", ["direct", "pcg", "gauss-seidel"])
def test_metafounders_without_genotypes(solver):
    flock = Flock(3)
    keys = flock.keys | {"genotypes": None, "start": {"animal": START["single_step"], "residual": START["residual"]}}
    model, keys["metafounders"] = flock.model.replace("single_step", "animal"), flock.write_gamma()
    result = mtdfreml.solve(model, **keys, solver=solver, max_iterations=10**6)
    assert flock.values(result) == pytest.approx(flock.equations(np.linalg.inv(flock.a(GAMMA)))[0], abs=1e-6)
    assert flock.values(result, "F")[0] == pytest.approx(flock.a(GAMMA).diagonal() - 1)


@pytest.mark.parametrize("factor", ["animal", "single_step"])
@pytest.mark.parametrize("solver", ["direct", "pcg"])
def test_a_gamma_of_zero_is_no_metafounders(factor, solver):
    flock = Flock(4)
    model, start = (
        flock.model.replace("single_step", factor),
        {factor: START["single_step"], "residual": START["residual"]},
    )
    keys = flock.keys | {"start": start, "solver": solver}
    zero = mtdfreml.solve(model, **keys, metafounders=flock.write_gamma(0 * GAMMA))
    keys["pedigree"] = pd.read_csv("pedigree.csv").replace(r"group_\d", "0", regex=True)
    without = mtdfreml.solve(model, **keys, genomic={"frequencies": 0.5, "tune": False})
    both = zero.breeding_values.merge(without.breeding_values, on=["effect", "ID"])
    assert len(both) == 180 and both.PBV_x.to_numpy() == pytest.approx(both.PBV_y, abs=1e-6)
    assert zero.minus2logL == pytest.approx(without.minus2logL, abs=1e-6)


def founded(seed, markers):
    """Genotypes that descend from three populations with frequencies of their own."""
    flock = Flock(seed, size=400, markers=2)
    rng, alleles = flock.rng, {}
    p = (rng.uniform(0.1, 0.9, markers) + rng.normal(0, [[0.08], [0.15], [0.2]], (3, markers))).clip(0.01, 0.99)
    for row in range(3, len(flock.names)):
        drawn = (
            rng.random(markers) < p[k] if k < 3 else np.where(rng.random(markers) < 0.5, *alleles[k])
            for k in flock.parents[row]
        )
        alleles[row] = np.array(list(drawn))
    flock.counts = np.array([alleles[row].sum(axis=0) for row in flock.genotyped], float)
    write_plink(flock.ids, flock.counts)
    return flock, 8 * (p - 0.5) @ (p - 0.5).T / markers


def test_gamma_is_estimated_from_the_genotypes_and_can_be_given_back():
    flock, truth = founded(0, 3000)
    result = solved(flock, metafounders="estimate", csv="tables")
    assert np.array(result.to_dict()["metafounders"]["gamma"]) == pytest.approx(truth, abs=0.025)
    again = solved(flock, metafounders="tables/gamma.csv")
    assert flock.values(again) == pytest.approx(flock.values(result), abs=1e-5)


def test_base_frequencies_are_those_of_generalized_least_squares():
    flock = Flock(5, missing=0)
    weights = np.linalg.solve(flock.a()[np.ix_(flock.genotyped, flock.genotyped)], np.ones(len(flock.ids)))
    base = (weights @ flock.counts / (2 * weights.sum())).clip(0, 1)
    values = flock.equations(flock.h_inverse(frequencies=base, tune=False))[0]
    found = flock.values(solved(flock, "direct", {"frequencies": "base", "tune": False}))
    assert centred(found) == pytest.approx(centred(values), abs=1e-6)


@pytest.mark.parametrize("way", ["direct", "markers"])
def test_a_g_that_tuning_makes_indefinite_is_refused(way):
    flock = Flock(0, markers=25, missing=0)
    flock.counts[:, :15] = np.where(flock.rng.random((60, 15)) < 0.9, 2, 1)
    write_plink(flock.ids, flock.counts)
    assert np.linalg.eigvalsh(flock.g(flock.a()[np.ix_(flock.genotyped, flock.genotyped)], frequencies=0.5))[0] < 0
    with pytest.raises(mtdfreml.DataError, match="tuning takes .* indefinite.*tune = false"):
        solved(flock, way, {"frequencies": 0.5})


@pytest.mark.parametrize("seed", [seed for seed in range(20) if seed % 5 != 4])
def test_the_marker_form_equals_h_inverse_in_any_model(seed):
    drawn = Genotyped(seed, "single_step")
    direct = drawn.call(mtdfreml.solve)
    found = drawn.call(mtdfreml.solve, genomic=drawn.settings | {"by_markers": True})
    assert found.converged and any("through marker effects" in note for note in found.to_dict()["notes"])
    assert found._outcome.solution == pytest.approx(direct._outcome.solution, rel=1e-5, abs=1e-5), drawn.model
    for column in ("effect", "base"):
        assert found.marker_effects[column].to_numpy() == pytest.approx(direct.marker_effects[column], abs=1e-6)


def test_z_of_the_markers_with_groups_is_that_of_a_dense_v():
    flock = Flock(6)
    flock.model, start = "y = sex + single_step(id)", {"single_step": 2.0, "residual": 3.0}
    found, (z, scale, _) = solved(flock, "direct", {"tune": False}, start=start).marker_effects, flock.z()
    h, rows = np.linalg.inv(flock.h_inverse(tune=False)[3:, 3:]), flock.recorded - 3
    v = np.linalg.inv(2 * h[np.ix_(rows, rows)] + 3 * np.eye(len(rows)))
    x = np.hstack([np.eye(2)[flock.recorded % 2], flock.shares[flock.recorded]])
    p = v - v @ x @ np.linalg.pinv(x.T @ v @ x, 1e-10) @ x.T @ v
    own = flock.genotyped - 3
    covariance = 2 * 0.95 / scale * z.T @ np.linalg.solve(h[np.ix_(own, own)], h[np.ix_(own, rows)])
    assert found["effect"].to_numpy() == pytest.approx(covariance @ p @ flock.data.y, abs=1e-8)
    assert found["sd"].to_numpy() == pytest.approx(np.sqrt(np.diag(covariance @ p @ covariance.T)), rel=1e-6)


@pytest.mark.parametrize("way", ["pcg", "markers"])
@pytest.mark.parametrize("kind", ["groups", "metafounders", "pedigree with metafounders"])
def test_approximate_errors_follow_the_exact_ones(way, kind):
    flock, truth = founded(1, 300)
    keys = {} if kind == "groups" else {"metafounders": flock.write_gamma(truth)}
    if kind.startswith("pedigree"):
        flock.model, way = flock.model.replace("single_step", "animal"), "pcg"
        keys["start"] = {"animal": START["single_step"], "residual": START["residual"]}
    exact, found = (flock.values(solved(flock, each, pev=True, **keys), "SEP")[:, 3:] for each in ("direct", way))
    assert np.abs(found / exact - 1).mean() < 0.03 and np.corrcoef(found[0], exact[0])[0, 1] > 0.95


def test_solve_picks_the_marker_form_and_says_why(monkeypatch):
    flock = Flock(0, size=300)
    flock.data.to_csv("records.csv", index=False)
    solve = "solve", "y = sex + single_step(id)", "--data=records.csv", "--pedigree=pedigree.csv", "--genotypes=g.bed"
    solve += "--start=single_step=2", "--start=residual=3"
    assert "marker effects" not in succeed("mtdfreml", "", *solve, "--solver=pcg").err
    assert "would not fit in memory" in succeed("mtdfreml", "", *solve, "--memory=0.001").err
    monkeypatch.setattr(by_markers, "OPERATIONS_A_SECOND", 1.0)
    assert "as that is cheapest" in succeed("mtdfreml", "", *solve, "--solver=pcg").err
    assert "marker effects" not in succeed("mtdfreml", "", *solve, "--solver=pcg", "--core=50").err
    assert "marker effects" not in succeed("mtdfreml", "", *solve).err
    assert "polygenic share" in refused("mtdfreml", "", *solve, "--by-markers", "--blend=0")
    assert "solve alone" in refused("mtdfreml", "", "fit", *solve[1:], "--by-markers")


def test_the_marker_form_goes_on_from_its_own_solutions_and_scores_new_animals():
    flock = Flock(2, size=200)
    first = solved(flock, "markers", tolerance=1e-6, csv="tables")
    again = solved(flock, "markers", tolerance=1e-4, solutions_from="tables")
    assert again.to_dict()["iterations"] <= 3 < first.to_dict()["iterations"] / 10
    scores, direct = (mtdfreml.predict(result, "g.bed").PBV.to_numpy() for result in (first, solved(flock)))
    assert scores == pytest.approx(direct, abs=1e-3)
    assert np.corrcoef(scores, flock.values(first)[:, flock.genotyped].ravel())[0, 1] > 0.9


@pytest.mark.parametrize("way", WAYS)
def test_the_accuracy_of_the_lr_method(way):
    flock = Flock(3, size=200, ungrouped=1.0)
    flock.data["born"] = 2000 + (flock.recorded > 150)
    flock.model, start = "y = sex + single_step(id)", {"single_step": 2.0, "residual": 3.0}
    keys = flock.keys | {"start": start, "solver": "pcg", "genomic": {"by_markers": way == "markers"}}
    if way == "direct":
        keys["solver"], start = "direct", mtdfreml.fit(flock.model, **flock.keys | {"start": start}).estimates
    (found,) = mtdfreml.batch(flock.model, **keys, born_from=2001, fold_by="born", workers=1).validation.lr_accuracy
    young, analyse = flock.recorded[flock.recorded > 150], mtdfreml.fit if way == "direct" else mtdfreml.solve
    results = (
        analyse(flock.model, **flock.keys | {"start": start, "data": data})
        for data in (flock.data, flock.data[flock.data.born < 2001])
    )
    whole, partial = (result.breeding_values.set_index("ID").PBV[np.array(flock.names)[young]] for result in results)
    a = flock.a()[np.ix_(young, young)]
    expected = np.cov(whole, partial, ddof=0)[0, 1] / (
        np.ravel(start["single_step"])[0] * (a.diagonal().mean() - a.mean())
    )
    assert found == pytest.approx(expected**0.5, rel=1e-3)


def test_monte_carlo_reml_takes_metafounders_and_groups():
    flock = Flock(8, size=250)
    flock.model, keys = "y = sex + single_step(id)", flock.keys | {"start": {}}
    for more in ({}, {"metafounders": flock.write_gamma()}):
        exact, sampled = (mtdfreml.fit(flock.model, **keys, **more, search=s) for s in ("ai", "monte-carlo"))
        errors = (sampled.components.estimate - exact.components.estimate) / exact.components.standard_error
        assert np.abs(errors).max() < 0.3


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"genomic": {"tune": True}}, "is not tuned"),
        ({"inbreeding": False}, "do not go with inbreeding"),
        ({"metafounders": (["group_1", "group_2"], GAMMA[:2, :2])}, "lacks the genetic group group_3"),
        ({"metafounders": ([f"group_{k}" for k in "123"], GAMMA * 3)}, "from 0 to under 2 for group_1"),
        ({"metafounders": ([f"group_{k}" for k in "123"], 1.5 - GAMMA)}, "eigenvalue of -"),
        ({"answers": "folder"}, "cannot fit metafounders"),
    ],
)
def test_faulty_metafounders_are_named(keys, message):
    flock = Flock(0)
    with pytest.raises(mtdfreml.Error, match=message):
        mtdfreml.solve(flock.model, **flock.keys | {"metafounders": flock.write_gamma()} | keys)


@pytest.mark.parametrize("flags", [(), ("--group-rule=pedigree", "--no-tune"), ("--metafounders=gamma.txt",), None])
def test_the_three_programs_take_groups_and_metafounders(flags):
    flock = Flock(1, size=480, ungrouped=0.2)
    flock.write_gamma()
    model, start = "y = sex + animal(id)", {"animal": 2.0, "residual": 3.0}
    mtdfreml.solve(model, **flock.keys | {"start": start, "genotypes": None}, answers=".")
    flock.data.to_csv("records.csv", index=False)
    if flags is None:
        flags = ("--metafounders=gamma.txt",)
    else:
        model, start, flags = (
            "y = sex + single_step(id)",
            {"single_step": 2.0, "residual": 3.0},
            ("--genotypes=g.bed", *flags),
        )
    starts = (f"--start={name}={value}" for name, value in start.items())
    succeed(
        "mtdfreml",
        "",
        "solve",
        model,
        "--data=records.csv",
        "--pedigree=pedigree.csv",
        *starts,
        *flags,
        "--csv=a",
    )
    Path("gamma.txt").write_text(Path("gamma.txt").read_text().replace("group_", "-"))  # as the answers name them
    succeed("mtdfnrm", Path("mtdfn5.dat"), *flags)
    succeed("mtdfprep", Path("mtdfp5.dat"))
    succeed("mtdfrun", Path("mtdfr5.dat"), "--csv=b")
    first, second = (pd.read_csv(f"{name}/breeding_values.csv").set_index("ID").PBV for name in "ab")
    assert second[flock.names[3:]].to_numpy() == pytest.approx(first[flock.names[3:]], abs=1e-5)
    first, second = (pd.read_csv(f"{name}/breeding_values.csv").set_index("ID").SEP[flock.names[3:]] for name in "ab")
    assert second.to_numpy() == pytest.approx(first, abs=1e-5)
