import numpy as np
import pandas as pd
import pytest

import mtdfreml
from tests.programs import nrm, pedigree_answers, value_after
from tests.textbook import random_parents, tabular_a

HERD = """\
animal,born,sex,dam,sire
A,1990,M,,
B,1991,F,,
C,1993,M,B,A
D,1994,F,B,A
E,1997,F,D,C
F,1998,M,Z,C
G,1999,F,,
"""


@pytest.fixture
def herd(folder):
    (folder / "herd.csv").write_text(HERD)
    return folder / "herd.csv"


def test_inbreeding_and_depth(herd):
    result = mtdfreml.pedigree(herd)
    table = result.table.set_index("id")
    assert table.loc["E", ["F", "generation", "complete_generations"]].tolist() == [0.25, 2, 2]
    assert table.loc["F", "complete_generations"] == 1.5 and table.loc["C", "offspring"] == 2
    assert result.problems.empty and "No problems were found" in repr(result)


@pytest.mark.parametrize(
    ("old", "new", "problem", "place"),
    [
        ("C,1993,M", "C,1993,F", "wrong sex", "C (sex F on line 4, sire on line 6)"),
        ("D,1994", "D,1998", "younger than its offspring", "line 6 (E born 1997, dam D born 1998)"),
        ("F,1998,M,Z", "F,1998,M,A", "both sire and dam", "A (sire on line 4, dam on line 7)"),
    ],
)
def test_doubtful_parents_are_listed(herd, old, new, problem, place):
    herd.write_text(HERD.replace(old, new))
    with pytest.warns(mtdfreml.AnalysisWarning, match=problem):
        found = mtdfreml.pedigree(herd).problems
    assert place in found[found["problem"].str.contains(problem)]["place"].tolist()


def test_sexes_as_numbers_and_births_as_dates(herd):
    frame = pd.read_csv(herd)
    frame["sex"], frame["born"] = (
        frame["sex"].map({"M": 2, "F": 1}),
        pd.to_datetime(frame["born"].astype(str), format="%Y"),
    )
    assert mtdfreml.pedigree(frame).problems.empty
    frame.loc[1, "sex"], frame.loc[3, "born"] = 2, pd.Timestamp("1997-01-02")
    assert len(mtdfreml.pedigree(frame).problems) == 2


def test_a_loop_is_refused_together_with_the_other_findings(herd):
    herd.write_text(HERD.replace("A,1990,M,,", "A,1990,M,,F"))
    with pytest.raises(mtdfreml.DataError, match=r"(?s)A \(line 2\) -> F \(line 7\) -> C \(line 4\) -> A.*younger"):
        mtdfreml.pedigree(herd)


def test_pruning_keeps_the_ancestors_and_changes_no_estimate(herd):
    assert mtdfreml.pedigree(herd, {"id": ["E"]}, prune=True).table["id"].tolist() == list("ABCDE")
    assert mtdfreml.pedigree(herd, {"id": ["E"]}, generations=1).table["sire"].tolist() == ["0", "0", "C"]
    rng = np.random.default_rng(0)
    parents = random_parents(rng, 120)
    pedigree = pd.DataFrame([(k, *pair) for k, pair in parents.items()])
    assert mtdfreml.pedigree(pedigree).table.sort_values("id")["F"].tolist() == pytest.approx(
        np.diag(tabular_a(parents)) - 1
    )
    data = {"id": list(parents)[40:70], "y": rng.standard_normal(30)}
    whole, cut = (
        mtdfreml.solve("y = animal(id)", data, pedigree, prune=prune, start={"animal": 1, "residual": 1})
        for prune in (False, True)
    )
    assert cut.minus2logL == pytest.approx(whole.minus2logL) and len(cut.breeding_values) < 71


def test_groups_by_year_reach_fit_by_every_route(herd):
    prepared = mtdfreml.pedigree(herd, group_years=[1993, 1999], output="grouped.csv")
    sires = prepared.table.set_index("id")["sire"]
    assert sires[["A", "Z", "G"]].tolist() == ["group_1990_1992", "group_1993_1998", "group_1999_1999"]
    by_hand = pd.DataFrame(map(str.split, ["A 1 1", "B 1 1", "Z 2 2", "G 3 3", "C A B", "D A B", "E C D", "F C Z"]))
    keys = {
        "model": "y = animal(id)",
        "data": {"id": list("ABCDEFGG"), "y": [3, 1, 4, 1, 5, 9, 2, 6]},
        "start": {"animal": 1, "residual": 2},
    }
    expected = mtdfreml.solve(pedigree=by_hand, groups=3, **keys).minus2logL
    for route in ({"pedigree": prepared}, {"pedigree": "grouped.csv"}, {"pedigree": herd, "group_years": [1993, 1999]}):
        assert mtdfreml.solve(**route, **keys).minus2logL == pytest.approx(expected)
    assert nrm(pedigree_answers("grouped.csv", groups=3)).err == "" and value_after("DIFFERENT ANIMALS", "MTDF56") == 11


def test_a_pedigree_of_sires_and_maternal_grandsires_is_known_by_its_header():
    parents = random_parents(np.random.default_rng(1), 40)
    frame = pd.DataFrame([(k, *pair) for k, pair in parents.items()], columns=["bull", "sire", "mgs"])
    assert mtdfreml.pedigree(frame).table.sort_values("id")["F"].tolist() == pytest.approx(
        np.diag(tabular_a(parents, 0.25)) - 1
    )
