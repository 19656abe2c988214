"""Reading genotypes, their quality, and scoring new animals."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mtdfreml
from common.genotypes import markers
from mtdfnrm.genomic.quality import examine
from mtdfnrm.genomic.reading import read_genotypes
from tests.genotypes import centred, drop_genes, write_blupf90, write_plink, write_vcf
from tests.programs import csv_rows, refused, succeed, text
from tests.textbook import random_parents

START = {"genomic": [[2]], "residual": [[3]]}


class Herd:
    def __init__(self, size=61, markers=400):
        self.rng = np.random.default_rng(5)
        self.parents = random_parents(self.rng, size, founders=20)
        self.ids, self.counts = sorted(self.parents), drop_genes(self.rng, self.parents, markers, missing=0.02)
        self.data = pd.DataFrame({"id": self.ids, "y": self.rng.normal(size=size)})[:-10]
        self.pedigree = pd.DataFrame([(a, *pair) for a, pair in self.parents.items()], columns=["id", "sire", "dam"])

    def solve(self, genotypes, **keys):
        return mtdfreml.solve("y = genomic(id)", self.data, genotypes=genotypes, start=START, **keys)


@pytest.fixture
def herd():
    return Herd()


def edit(name, change):
    Path(name).write_bytes(change(Path(name).read_bytes()))
    return name


def test_every_form_and_order_gives_the_same_values(herd):
    expected = herd.solve(write_plink(herd.ids, herd.counts)).breeding_values
    assert expected["accuracy"][-10:].min() > 0  # without records
    order = herd.rng.permutation(len(herd.ids))
    ids, counts = np.array(herd.ids)[order], herd.counts[order]
    files = [write_plink(ids, counts, "a.b")[:-4], write_vcf(ids, counts), write_vcf(ids, counts, "g.vcf.gz"), "g.fam"]
    files.append(edit(write_vcf(ids, counts, "crlf.vcf"), lambda raw: raw.replace(b"\n", b"\r\n")))
    for k, change in enumerate(
        [
            bytes,
            gzip.compress,
            lambda raw: raw.decode().replace("\n", "\r\n").encode("utf-16"),
            lambda raw: b"\xef\xbb\xbf" + raw + b"\n\n",
        ]
    ):
        files.append(edit(write_blupf90(ids, counts, f"{k}.txt"), change))
    for file in files:
        found = herd.solve(file).breeding_values.sort_values("ID", ignore_index=True)
        pd.testing.assert_frame_equal(found, expected, atol=1e-9)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("missing, is_large, tolerance", [(0, True, 1e-12), (0.05, False, 1e-12), (0.05, True, 1e-5)])
def test_g_and_products_follow_the_definition(monkeypatch, threads, missing, is_large, tolerance):
    for name in ("BLOCK_VALUES", "SHARED_FROM", *["SINGLE_FROM"] * is_large):
        monkeypatch.setattr(markers, name, 0)
    rng = np.random.default_rng(1)
    counts = np.where(rng.random((301, 700)) < missing, np.nan, rng.binomial(2, rng.random(700) ** 3, (301, 700)))
    found = examine(read_genotypes(Path(write_plink(range(1, 302), counts)), "ascii", 1e9), 0, threads, print).markers
    (z, scale), some = centred(counts), rng.permutation(301)
    g = z @ z.T / scale
    assert found.relationships(some[:90]) == pytest.approx(g[np.ix_(some[:90], some[:90])], abs=tolerance)
    across = np.vstack([rows for _, rows in found.relationships_with(some[:7], some[7:])])
    assert across == pytest.approx(g[np.ix_(some[7:], some[:7])], abs=tolerance)
    for columns in (1, 2, 9):
        values = rng.normal(size=(301, columns))
        assert found.times(found.transposed_times(values)) / found.scale == pytest.approx(g @ values, abs=1e-10)


def without_line(number):
    return lambda raw: b"".join(line for k, line in enumerate(raw.splitlines(True)) if k != number)


@pytest.mark.parametrize(
    "name, change, message",
    [
        ("g.bed", lambda raw: raw[:-7], "bytes of genotypes, but"),
        ("g.bed", lambda raw: b"abc" + raw[3:], "not a PLINK .bed"),
        ("g.bed", lambda raw: raw[:2] + b"\0" + raw[3:], "ordered by animal"),
        ("g.bim", without_line(3), "399 markers of g.bim"),
        ("g.bim", lambda raw: raw.replace(b"\tm7\t0", b"\tm7"), "g.bim, line 8: 5 fields"),
        ("g.fam", without_line(3), "has lost lines"),
        ("g.fam", lambda raw: b"f extra 0 0 0 0\n" + raw, "lines too many"),
        ("g.fam", lambda raw: raw.splitlines(True)[5] + without_line(0)(raw), "same ID twice"),
        ("g.txt", lambda raw: raw[:-30], "line 62: 371 genotypes, where the lines before have 400"),
        ("g.txt", lambda raw: raw[:-3] + b".5\n", "dosages"),
        ("g.txt", lambda raw: b"id snp\n" + raw, "no header"),
        ("g.txt", lambda raw: b"", "no animals"),
        ("g.vcf", lambda raw: raw[:-30], "line 403: .* cut short"),
        ("g.vcf", lambda raw: raw[:-3], "cut short"),
        ("g.vcf", lambda raw: raw.replace(b"0|1", b"x|y", 1), "line 4: this is not a valid line"),
        ("g.vcf", lambda raw: raw.replace(b"\n", b"\r"), "Macintosh line ends"),
        ("g.vcf", lambda raw: raw.replace(b"\n", b" \n"), "line 3: it ends in a blank"),
        ("g.vcf.gz", lambda raw: raw[:-40], "cut short"),
    ],
)
def test_a_damaged_or_mismatched_file_is_refused(name, change, message):
    herd = Herd(size=62)
    write_plink(herd.ids, herd.counts), write_blupf90(herd.ids, herd.counts)
    write_vcf(herd.ids, herd.counts), write_vcf(herd.ids, herd.counts, "g.vcf.gz")
    with pytest.raises(mtdfreml.DataError, match=message):
        herd.solve(edit(name, change))


def test_quality_is_reported_before_the_fit(herd):
    ids, counts = [*herd.ids, "stranger"], np.vstack([herd.counts, herd.counts[4]])
    counts[:, 0], counts[:, 1], counts[:, 2], counts[0, 2] = 2, np.nan, 0, 1
    counts[7, 100:200] = np.nan
    swapped = next(a for a, pair in reversed(herd.parents.items()) if all(pair))
    counts[ids.index(swapped), 3:] = herd.rng.integers(3, size=397)
    write_plink(ids[1:] + ids[:1], np.roll(counts, -1, axis=0))
    pd.concat([herd.data, pd.DataFrame({"id": [99999], "y": [1.0]})]).to_csv("d.csv", index=False)
    pd.concat([herd.pedigree, pd.DataFrame({"id": [99999], "sire": [0], "dam": [0]})]).to_csv("p.csv", index=False)
    flags = "--data d.csv --pedigree p.csv --genotypes g.bed --maf 0.02 --json r.json --csv t --report r.html"
    done = succeed("mtdfreml", [], "fit", "y = single_step(id)", *flags.split())
    facts = json.loads(text("r.json"))["genotypes"]
    assert [(row["marker"], row["cause"]) for row in csv_rows("t/dropped_markers.csv")[:3]] == [
        ("m0", "does not vary"),
        ("m1", "no calls"),
        ("m2", "frequency below 0.02"),
    ]
    found = {(row["ID"], row["problem"], row["other_ID"]) for row in csv_rows("t/genotype_problems.csv")}
    assert {one for one in found if "without records" not in one[1]} == {
        (str(ids[7]), "low call rate", ""),
        ("stranger", "duplicate sample", str(ids[4])),
        ("stranger", "genotyped but not in the pedigree", ""),
        ("99999", "in the data but not genotyped", ""),
        *((str(swapped), "conflict with parent", str(parent)) for parent in herd.parents[swapped]),
    }
    assert facts["unmatched"]["genotyped but without records"] == 11 and facts["agreement"]["correlation"] > 0.6
    assert "G and A22 among 61 animals" in done.err and "Manhattan and QQ plots" in text("r.html")


def test_a_sound_file_gives_no_warning_and_shuffled_ids_do(herd):
    keys = {"pedigree": herd.pedigree, "start": {"single_step": [[1]], "residual": [[1]]}, "genotypes": "g.bed"}
    write_plink(herd.ids, herd.counts)
    assert mtdfreml.solve("y = single_step(id)", herd.data, **keys).warnings == []
    write_plink(herd.ids[::-1], herd.counts)
    assert any("agree poorly" in one for one in mtdfreml.solve("y = single_step(id)", herd.data, **keys).warnings)


def test_records_without_genotypes_are_left_out_and_listed(herd):
    result = herd.solve(write_plink(herd.ids[3:], herd.counts[3:]))
    assert result.records == {"y": 48} and list(result.left_out["line"]) == [1, 2, 3]
    assert "3 records were left out" in result.warnings[0]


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
