"""mtdfnrm --genotypes turns old answer files into a single-step analysis."""

import numpy as np
import pandas as pd
import pytest

import mtdfreml
from common.files.a_inverse import read_a_inverse
from tests.genotypes import centred, drop_genes, textbook_h, write_plink
from tests.programs import attempt, csv_rows, nrm, pedigree_answers, prep, run, text
from tests.textbook import random_parents, tabular_a, write_pedigree


def genotyped_pedigree(size):
    rng = np.random.default_rng(3)
    write_pedigree(parents := random_parents(rng, size, founders=size // 4))
    rows = rng.permutation(size)[: 3 * size // 4]
    counts = drop_genes(rng, parents, 300)
    write_plink(np.array(sorted(parents))[rows], counts[rows])
    return parents, rows, counts


@pytest.mark.parametrize(
    "flags, settings",
    [
        ("", {}),
        ("--no-tune --blend 0.2 --tau 1.1", {"tune": False, "blend": 0.2, "tau": 1.1}),
        ("--omega 0.6 --core core.txt", {"omega": 0.6, "core": np.arange(12)}),
    ],
)
def test_mtdf44_holds_h_inverse_and_its_determinant(folder, flags, settings):
    parents, rows, counts = genotyped_pedigree(60)
    (folder / "core.txt").write_text("\n".join(str(sorted(parents)[k]) for k in rows[:12]))
    nrm(pedigree_answers(), "--genotypes", "g.bed", *flags.split())
    z, scale = centred(counts[rows])
    h = textbook_h(tabular_a(parents), rows, z @ z.T / scale, **settings)
    elements, log_det, _ = read_a_inverse(60, 0)
    assert elements.whole(60).toarray() == pytest.approx(np.linalg.inv(h), abs=1e-8)
    assert log_det == pytest.approx(np.linalg.slogdet(h)[1], abs=1e-8) and "LOG DETERMINANT OF H" in text("MTDF56")


@pytest.mark.filterwarnings("ignore::mtdfreml.AnalysisWarning")
@pytest.mark.parametrize("size", [80, 440])
def test_both_doors_give_the_same_single_step(folder, size):
    parents, _, counts = genotyped_pedigree(size)
    rng = np.random.default_rng(0)
    y = counts @ rng.normal(size=300) / 10 + rng.normal(size=size)
    data = pd.DataFrame({"id": sorted(parents), "herd": rng.integers(1, 4, size), "y": y.round(3)})
    mtdfreml.fit("y = herd + animal(id)", data, "p.txt", answers=".")
    expected = mtdfreml.fit("y = herd + single_step(id)", data, "p.txt", genotypes="g.bed")
    nrm(folder / "mtdfn5.dat", "--genotypes", "g.bed")
    prep(folder / "mtdfp5.dat")
    found = run(folder / "mtdfr5.dat", "--search", "ai", "--pev", "--csv", "t")
    assert found["warnings"] == [] and found["minus2logL"] == pytest.approx(expected.minus2logL, abs=1e-5)
    table = pd.DataFrame(csv_rows("t/breeding_values.csv"))[["F", "PBV", "accuracy"]].astype(float)
    assert table.to_numpy() == pytest.approx(expected.breeding_values[list(table)].to_numpy(), abs=2e-3)


def test_genomic_flags_need_genotypes():
    with pytest.raises(SystemExit, match="2"):
        attempt("mtdfnrm", pedigree_answers(), "--blend", "0.1")
