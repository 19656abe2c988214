"""Whose effect a column stands for follows from the pedigree, whatever the column is called."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mtdfreml
from tests.programs import csv_rows, nrm, pedigree_answers, prep, run, run_answers, succeed, text


@pytest.fixture
def lambs():
    """20 sires and 100 dams, who are daughters of 10 further rams, with 600 lambs."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"id": np.arange(201, 801), "sire": rng.integers(1, 21, 600), "dam": rng.integers(31, 131, 600)}
    )
    ewes = pd.DataFrame({"id": np.arange(31, 131), "sire": rng.integers(21, 31, 100), "dam": 0})
    pd.concat([ewes, data]).to_csv("p.csv", index=False)
    direct, maternal = rng.normal(size=(2, 131))
    data["y"] = (direct[data.sire] + direct[data.dam]) / 2 + maternal[data.dam] + rng.normal(size=600)
    return data.assign(mgs=ewes.sire.to_numpy()[data.dam - 31], foster=rng.permutation(data.dam.to_numpy()))


def shares(result):
    return {
        (one.quantity, one.effect_1): one.estimate
        for one in result.ratios.itertuples()
        if one.quantity != "correlation"
    }


@pytest.mark.parametrize(
    ("name", "columns", "reason"),
    [("bull", ["id"], "sire of id"), ("code", ["id"], "sire of id"), ("code", [], "offspring in the pedigree")],
)
def test_a_sire_under_any_name_gives_a_quarter(lambs, name, columns, reason):
    expected = mtdfreml.fit("y = animal(sire)", lambs, "p.csv")
    found = mtdfreml.fit(f"y = animal({name})", lambs[[*columns, "sire", "y"]].rename(columns={"sire": name}), "p.csv")
    genetic, residual = (found.estimates[one][0, 0] for one in ("animal", "residual"))
    assert shares(found) == shares(expected) and not found.warnings
    assert shares(found)["heritability", "y"] == pytest.approx(4 * genetic / (genetic + residual))
    assert f"{name} is taken as a sire effect" in repr(found) and reason in " ".join(repr(found).split())


def test_a_sire_that_the_pedigree_does_not_show_is_taken_with_a_warning(lambs):
    sires = pd.DataFrame({"id": range(1, 21), "sire": [0, 0] + [1, 2] * 9, "dam": 0})
    found = mtdfreml.fit("y = animal(bull)", lambs.rename(columns={"sire": "bull"}), sires)
    assert ("sire proportion", "y") in shares(found) and "but that is unsure" in found.warnings[0]
    assert found.to_dict()["roles"] == [
        {"column": "bull", "relative": "sire", "share": "sire proportion", "sure": False}
    ]


@pytest.mark.parametrize("name", ["bull", "cow"])
def test_repeated_records_of_the_animal_itself_are_direct(lambs, name):
    data = pd.DataFrame({name: lambs.sire if name == "bull" else lambs.dam, "y": lambs.y})
    data = pd.concat([lambs.id.rename("calf"), data], axis=1) if name == "cow" else data
    found = mtdfreml.fit(f"y = animal({name}) + iid({name})", data, "p.csv")
    assert found.to_dict()["roles"] == [{"column": name, "relative": "animal", "share": "heritability", "sure": True}]


@pytest.mark.parametrize("names", [("id", "ewe"), ("a", "b")])
def test_the_dam_is_found_in_either_order(lambs, names):
    expected = shares(mtdfreml.fit("y = animal(id) + animal(dam)", lambs, "p.csv"))
    data = lambs.rename(columns=dict(zip(("id", "dam"), names)))
    found = mtdfreml.fit(f"y = animal({names[1]}) + animal({names[0]})", data, "p.csv")
    assert shares(found)["heritability", "y"] == pytest.approx(expected["heritability", "y"], abs=1e-4)
    maternal = shares(found)["maternal proportion", f"y[{names[1]}]"]
    assert maternal == pytest.approx(expected["maternal proportion", "y[dam]"], abs=1e-4)


@pytest.mark.parametrize(
    ("column", "related"), [("dam", 0.5), ("sire", 0.5), ("mgs", 0.25), ("foster", 0), ("half", None)]
)
def test_the_phenotypic_variance_uses_the_relationship_of_the_two(lambs, column, related):
    data = lambs.assign(half=np.where(lambs.id % 2, lambs.dam, 900))
    pedigree = pd.concat([pd.read_csv("p.csv"), pd.DataFrame({"id": [900], "sire": 0, "dam": 0})])
    data["second"], start = data[column], {"animal": [[2, 0.5], [0.5, 1]], "residual": 3}
    found = mtdfreml.solve("y = animal(second) + animal(id)", data, pedigree, start=start)
    related = 0.25 if related is None else related  # the dam on half the records, and a stranger on the rest
    assert found.labels["animal"] == ["y[second]", "y"]
    assert found.to_dict()["derived"]["P"] == [[pytest.approx(6 + 2 * related * 0.5)]]


def test_a_dam_that_the_pedigree_contradicts_is_doubted(lambs):
    found = mtdfreml.fit("y = animal(id) + animal(dam)", lambs.assign(dam=lambs.foster), "p.csv")
    assert "does not have it as the dam of id" in found.warnings[0]


@pytest.mark.parametrize("groups", [0, 1])
def test_add_dams_equals_dams_of_their_own_made_by_hand(lambs, groups):
    pedigree, orphans = pd.read_csv("p.csv"), lambs.id % 7 == 0
    pedigree = pd.concat([pd.DataFrame({"id": range(1, 31), "sire": 0, "dam": 0}), pedigree]).set_index("id")
    forgotten = lambs.id % 11 == 0  # only in the data
    model, start = (
        "y = animal(id) + animal(dam) + iid(dam)",
        {"animal": [[2, 0.5], [0.5, 1]], "iid(dam)": 0.3, "residual": 3},
    )
    by_hand = pd.concat([pedigree, pd.DataFrame({"sire": 0, "dam": 0}, lambs.id[orphans] + 1000)])
    by_hand.loc[lambs.id[orphans], "dam"], pedigree.loc[lambs.id[orphans], "dam"] = (
        lambs.id[orphans].to_numpy() + 1000,
        0,
    )
    by_hand, pedigree = (one.replace(0, -groups) for one in (by_hand, pedigree))
    keys = {"start": start, "groups": groups}
    expected = mtdfreml.solve(model, lambs.assign(dam=lambs.dam.mask(orphans, lambs.id + 1000)), by_hand, **keys)
    data = lambs.assign(dam=lambs.dam.mask(orphans | forgotten))
    found = mtdfreml.solve(model, data, pedigree, **keys, add_dams=True)
    assert found.records == {"y": 600} and found.minus2logL == pytest.approx(expected.minus2logL, abs=1e-8)
    assert "--add-dams keeps" in mtdfreml.solve(model, data, pedigree, **keys).warnings[0]


def classic(lambs, animal, second=None):
    lambs[["id", "sire", "dam", "mgs"]].assign(mean=1, y=lambs.y).to_csv("d.txt", sep=" ", index=False, header=False)
    nrm(pedigree_answers("p.csv"))
    effects = [0, 1, "mean", 5, 0, animal, 730, *([1, "other", second] if second else [0]), 0]
    prep(["d.txt", "*", 5, 1, 1, "weight", 1, -99, *effects, 0])
    start = {"G": [[1, 0.1], [0.1, 1]] if second else [[1]], "R": [[1]]}
    result = run(run_answers(start), "--search", "ai", "--csv", "t")
    return result, {(one["quantity"], one["effect_1"]): float(one["estimate"]) for one in csv_rows("t/estimates.csv")}


def test_mtdfrun_names_the_maternal_share(lambs):
    result, rows = classic(lambs, 1, 3)
    assert rows["maternal proportion", "m1"] == pytest.approx(result["derived"]["G_ratios"][1][1])
    assert ("heritability", "m1") not in rows and ("heritability", "a1") in rows and not result["warnings"]
    assert "column 3 is taken as a maternal effect" in text("MTDF76") and "taken as a maternal" in result["screen"]


def test_mtdfrun_names_the_sire_share_and_doubts_the_manuals_sum(lambs):
    result, rows = classic(lambs, 2)
    assert rows["heritability", "a1"] == pytest.approx(4 * rows["sire proportion", "a1"])
    result, rows = classic(lambs, 1, 4)
    assert "related by 0.25" in result["warnings"][0] and ("proportion", "m1") in rows


def test_the_command_prints_the_role(lambs):
    lambs.to_csv("d.csv", index=False)
    done = succeed(
        "mtdfreml", [], "fit", "y = animal(id)", "--data", "d.csv", "--pedigree", "p.csv", "--json", "r.json"
    )
    assert "The genetic effect of id is taken as the direct effect." in done.out
    assert json.loads(Path("r.json").read_text())["roles"][0]["share"] == "heritability"
