"""Scoring new animals from saved marker effects."""

import warnings

import numpy as np
import pytest

import mtdfreml
from tests.genotypes import write_blupf90, write_plink, write_vcf
from tests.mtdfreml.test_genotype_files import Herd, as_table, edit
from tests.programs import csv_rows, refused, succeed, text


@pytest.fixture
def herd():
    return Herd()


def scores(effects, genotypes):
    """And the warnings, as one text."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = mtdfreml.predict(effects, genotypes).PBV.to_numpy()
    return found, " ".join(str(one.message) for one in said)


def test_predict_matches_markers_by_name_and_allele(herd):
    names = ["-x", "007", "1.5", *(f"m{k}" for k in range(3, 400))]
    result = herd.solve(write_plink(herd.ids, herd.counts, names=names), csv="t")
    order, swap = herd.rng.permutation(400), herd.rng.random(400) < 0.5
    counts = np.where(swap, 2 - herd.counts[-10:, order], herd.counts[-10:, order])
    write_plink(herd.ids[-10:], counts, "new", [names[k] for k in order], ["CA" if one else "AC" for one in swap])
    expected = result.breeding_values["PBV"].to_numpy()[-10:]
    assert mtdfreml.predict(result, "new.bed")["PBV"].to_numpy() == pytest.approx(expected, abs=1e-10)
    done = succeed("mtdfreml", [], "predict", "t/marker_effects.csv", "--genotypes", "new.bed", "--output", "s.csv")
    assert [float(row["PBV"]) for row in csv_rows("s.csv")] == pytest.approx(expected, abs=1e-8) and not done.err
    assert succeed("mtdfreml", [], "predict", "t", "--genotypes", "new.bed").out == text("s.csv")

    write_plink(herd.ids, herd.counts[:, :380], "new", names[:380])
    with pytest.warns(mtdfreml.AnalysisWarning, match="20 of 400 markers are not in"):
        mtdfreml.predict("t", "new.bed")
    for file, message in (
        (write_plink(herd.ids, herd.counts, "strand", names, ["TG"] * 400), "same strand"),
        (write_plink(herd.ids, herd.counts[:, :100], "few", names[:100]), "only 100 of the 400"),
        (write_blupf90(herd.ids, herd.counts), "in the form of those that were fitted"),
    ):
        assert message in refused("mtdfreml", [], "predict", "t", "--genotypes", file)


def test_predict_takes_text_genotypes_of_the_same_panel_only(herd):
    result = herd.solve(write_blupf90(herd.ids, herd.counts), csv="t")
    assert mtdfreml.predict("t", "g.txt")["PBV"].to_numpy() == pytest.approx(result.breeding_values["PBV"], abs=1e-8)
    with pytest.raises(mtdfreml.DataError, match="only 399 of the 400"):
        mtdfreml.predict("t", write_blupf90(herd.ids, herd.counts[:, 1:]))
    with pytest.raises(mtdfreml.DataError, match="has 405 markers without names.* had 400"):
        mtdfreml.predict("t", write_blupf90(herd.ids, np.hstack([herd.counts[:, :5], herd.counts])))
    assert "unlike those of" in scores("t", write_blupf90(herd.ids, herd.counts[:, ::-1]))[1]


def test_names_that_recur_are_told_apart_by_their_places_and_not_their_order(herd):
    names = ["twin" if k % 3 == 0 and k < 30 else f"m{k}" for k in range(400)]
    expected = herd.solve(write_plink(herd.ids, herd.counts, names=names), csv="t").breeding_values.PBV
    write_plink(herd.ids, herd.counts[:, ::-1], "new")
    edit("new.bim", lambda _: "".join(text("g.bim").splitlines(True)[::-1]).encode())
    found, said = scores("t", "new.bed")
    assert found == pytest.approx(expected, abs=1e-8) and not said


def test_the_strand_of_a_t_markers_is_checked_by_their_frequencies(herd):
    alleles = ["AT" if k % 5 == 0 else "AC" for k in range(400)]
    result = herd.solve(write_plink(herd.ids, herd.counts, alleles=alleles))
    assert scores(result, "g.bed")[1] == ""
    flipped = [one.replace("AT", "TA") for one in alleles]
    for rows in (slice(None), slice(2)):
        assert (
            "another strand" in scores(result, write_plink(herd.ids[rows], herd.counts[rows], "new", None, flipped))[1]
        )
    few = ["CG", *["AC"] * 399]
    result = herd.solve(write_plink(herd.ids, herd.counts, alleles=few))
    assert "cannot be checked" in scores(result, write_plink(herd.ids[:1], herd.counts[:1], "new", None, few))[1]


def test_a_raw_file_may_count_the_other_allele(herd):
    def write(table, name):
        leading = {"FID": 1, "IID": herd.ids, "PAT": 0, "MAT": 0, "SEX": 0, "PHENOTYPE": -9}
        table.assign(**leading)[[*leading, *table]].to_csv(name, sep=" ", na_rep="NA", index=False)
        return name

    table = as_table(herd)
    result = herd.solve(write(table.add_suffix("_A"), "a.raw"), csv="t")
    mixed = table.iloc[:, :150].add_suffix("_A").join(2 - table.iloc[:, 150:].add_suffix("_C"))
    names = list(table.columns)
    for file in (write(mixed, "b.raw"), write_plink(herd.ids, 2 - herd.counts, "new", names, ["CA"] * 400)):
        found, said = scores("t", file)
        assert found == pytest.approx(result.breeding_values.PBV, abs=1e-8) and not said


def test_a_long_allele_is_saved_short_and_found_again(herd):
    long = b"m7\tC\t" + b"ACGT" * 2000
    result = herd.solve(edit(write_vcf(herd.ids, herd.counts), lambda raw: raw.replace(b"m7\tC\tA", long)), csv="t")
    found, said = scores("t", "g.vcf")
    assert found == pytest.approx(result.breeding_values.PBV, abs=1e-8) and not said
    assert max(map(len, result.marker_effects.allele)) < 40


@pytest.mark.parametrize("keys", [{}, {"solver": "pcg"}, {"genomic": {"core": 25}}])
def test_scores_after_a_single_step_are_on_its_base(herd, keys):
    young = np.isin(herd.ids, list(herd.parents)[-35:])
    herd.data["y"] += 3 * young[:-10]
    write_plink(np.array(herd.ids)[young], herd.counts[young])
    start = {"single_step": 2, "residual": 1}
    result = mtdfreml.solve(
        "y = single_step(id)", herd.data, herd.pedigree, genotypes="g.bed", start=start, csv="t", **keys
    )
    expected, (found, said) = result.breeding_values.PBV[young], scores("t", "g.bed")
    assert abs(expected.mean()) > 0.3 and found.mean() == pytest.approx(expected.mean(), abs=1e-8) and not said
    assert np.corrcoef(found, expected)[0, 1] > (0.8 if "genomic" in keys else 0.95)
