"""Reading genotypes, and their quality."""

import contextlib
import gzip
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mtdfreml
from common.genotypes import markers
from common.genotypes.packed import CODE_OF_COPIES, pack
from common.genotypes.settings import GenomicSettings
from common.table.options import TableOptions
from mtdfnrm.genotypes.lines import GenotypeRequest
from mtdfnrm.genotypes.quality import examine
from mtdfnrm.genotypes.reading import read_genotypes
from mtdfnrm.structures.given import given
from mtdfreml.inputs.matrices import matrix_of
from tests.genotypes import centred, drop_genes, write_blupf90, write_plink, write_vcf
from tests.programs import csv_rows, succeed, text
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


READING = GenotypeRequest("", "cp1252", 1e9)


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
    for k, change in enumerate(
        [
            *(lambda raw, end=end: raw.replace(b"\n", end) for end in (b"\r\n", b"\r", b" \n")),
            lambda raw: b"\xef\xbb\xbf" + raw[:-1],
            lambda raw: re.sub(rb"\t(.[/|].)", rb"\t|\1", raw),
            lambda raw: re.sub(rb"\t(.[/|].)", rb"\t7:\1:0.5", raw).replace(b"\tGT\t", b"\tDP:GT:DS\t"),
        ]
    ):
        files.append(edit(write_vcf(ids, counts, f"{k}.vcf"), change))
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
@pytest.mark.kernels
def test_g_and_products_follow_the_definition(monkeypatch, threads, missing, is_large, tolerance):
    monkeypatch.setattr("common.genotypes.products.SHARED_FROM", 0)
    for name in ("BLOCK_VALUES", *["SINGLE_FROM"] * is_large):
        monkeypatch.setattr(markers, name, 0)
    rng = np.random.default_rng(1)
    counts = np.where(rng.random((301, 700)) < missing, np.nan, rng.binomial(2, rng.random(700) ** 3, (301, 700)))
    found = examine(
        read_genotypes(Path(write_plink(range(1, 302), counts)), READING), GenomicSettings(), threads, print
    ).markers
    (z, scale), some = centred(counts), rng.permutation(301)
    g = z @ z.T / scale
    assert found.relationships(some[:90]) == pytest.approx(g[np.ix_(some[:90], some[:90])], abs=tolerance)
    across = np.vstack([rows for _, rows in found.relationships_with(some[:7], some[7:])])
    assert across == pytest.approx(g[np.ix_(some[7:], some[:7])], abs=tolerance)
    for columns in (1, 2, 9, 70):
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
        ("g.txt", lambda raw: raw[:-3] + b".5\n", "line 62: marker 399 is '.5'"),
        ("g.txt", lambda raw: b"id" + b" snp1" * 399 + b"\n" + raw[:-30], "line 63: 371 genotypes"),
        ("g.txt", lambda raw: b"id" + b" snp1" * 390 + b"\n" + raw, "the header names 390 markers"),
        ("g.txt", lambda raw: b"", "no animals"),
        ("g.vcf", lambda raw: raw[:-30], "line 403: .* cut short"),
        ("g.vcf", lambda raw: raw[:-3], "cut short"),
        ("g.vcf", lambda raw: raw.replace(b"0|1", b"x|y", 1), "line 4: this is not a valid line"),
        ("g.vcf", lambda raw: raw.replace(b"0|1", b"0|2", 1), "line 4: .* the call of .* is '0|2'"),
        ("g.vcf", lambda raw: re.sub(rb"\t(.[/|].)", rb"\t\1/\1", raw), "more than two copies of the genome"),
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


def as_table(herd):
    return pd.DataFrame(herd.counts, pd.Index(herd.ids, name="id"), [f"snp{k}" for k in range(herd.counts.shape[1])])


def test_tables_frames_and_arrays_give_the_same_values(herd):
    expected, table = herd.solve(write_plink(herd.ids, herd.counts)).breeding_values, as_table(herd)
    table.to_csv("floats.csv")
    table.to_csv("semicolons.csv.gz", sep=";", decimal=",", na_rep="NA")
    table.reset_index().to_csv("numbered.csv")
    table.astype("Int8").to_csv("r.txt", sep=" ", na_rep="NA", index_label=False, quoting=2)
    table.astype("Int8").to_csv("bare.tsv", sep="\t", header=False)
    (table - 1).to_csv("centred.csv.bz2")
    table.to_parquet("t.parquet")
    family = pd.DataFrame({"FID": 1, "IID": herd.ids, "PAT": 0, "MAT": 0, "SEX": 1, "PHENOTYPE": -9}, table.index)
    family.join(table.astype("Int8").add_suffix("_A")).to_csv("g.raw", sep=" ", na_rep="NA", index=False)
    files = (
        "floats.csv",
        "semicolons.csv.gz",
        "numbered.csv",
        "r.txt",
        "bare.tsv",
        "centred.csv.bz2",
        "t.parquet",
        "g.raw",
    )
    frames = table, table.reset_index(), table.rename_axis(None).astype("Int8"), pl.from_pandas(table.reset_index())
    pairs = (herd.ids, herd.counts), (table.index, np.ma.masked_equal(np.nan_to_num(herd.counts, nan=7).astype(int), 7))
    for source in (*files, *frames, *pairs):
        found = herd.solve(source)
        pd.testing.assert_frame_equal(found.breeding_values, expected, atol=1e-9)
        assert len(found.warnings) == (source is files[5])
    assert herd.solve("g.raw").marker_effects.loc[3, ["marker", "allele"]].tolist() == ["snp3", "A"]
    for source, message in (
        (herd.counts, "no IDs"),
        (pd.DataFrame(herd.counts), "no IDs"),
        (table - 0.7, "Centred or scaled"),
    ):
        with pytest.raises(mtdfreml.DataError, match=message):
            herd.solve(source)


@pytest.mark.parametrize(
    "words", ["11 ,12 ,22 ,00 ", "1 1 ,1 2 ,2 2 ,0 0 ", "11,12,22,00", "AA ,AB ,BB ,-- ", "00 ,01 ,11 ,55 "]
)
def test_pairs_of_alleles_are_not_taken_for_markers(herd, words):
    cells = np.array(words.split(","))[np.nan_to_num(herd.counts, nan=3).astype(int)]
    Path("g.txt").write_text("".join(f"{one} {''.join(row)}\n" for one, row in zip(herd.ids, cells)))
    with pytest.raises(mtdfreml.DataError, match="pairs of alleles"):
        herd.solve("g.txt")


def test_our_vcf_reader_agrees_with_htslib():
    cyvcf2, rng = pytest.importorskip("cyvcf2"), np.random.default_rng(2)
    calls = rng.choice(["0/0", "0|1", "1|0", "1/1", "./.", ".", "./1", "0/."], (30, 9))
    write_vcf(range(1, 10), np.zeros((9, 0)))
    lines = [
        f"1 {k + 1} m{k} C A . . . GT:DP {' '.join(one + ':12' * rng.integers(2) for one in row)}"
        for k, row in enumerate(calls)
    ]
    header = ["##contig=<ID=1>", '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">']
    first, *rest = text("g.vcf").splitlines()
    Path("g.vcf").write_text("\n".join([first, *header, *rest, *(line.replace(" ", "\t") for line in lines), ""]))
    expected = [variant.gt_types.copy() for variant in cyvcf2.VCF("g.vcf", gts012=True, strict_gt=True)]
    assert np.array_equal(read_genotypes(Path("g.vcf"), READING).packed, pack(CODE_OF_COPIES[np.array(expected)]))


def test_what_a_file_declares_of_its_markers(herd):
    expected = herd.solve(write_plink(herd.ids, herd.counts[:, 1:], "less")).minus2logL
    write_plink(herd.ids, herd.counts)
    edit("g.bim", lambda raw: raw.replace(b"m0\t0\t1", b"m0\t0\t-1").replace(b"\t0\t", b"\t"))
    result = herd.solve("g.bed")
    assert result.minus2logL == pytest.approx(expected)
    assert result.dropped_markers.iloc[0].tolist() == ["m0", "excluded by a negative position"]
    failing = edit(
        write_vcf(herd.ids, herd.counts), lambda raw: raw.replace(b"m2\tC\tA\t.\t.", b"m2\tC\tA\t.\tLowQual")
    )
    assert "fail a FILTER, and are used all the same, as in PLINK: m2." in herd.solve(failing).warnings[0]


def test_one_endless_line_or_too_many_genotypes_are_refused_while_reading(herd, monkeypatch):
    with pytest.raises(mtdfreml.DataError, match="larger than the .* GB of memory"):
        herd.solve(write_vcf(herd.ids, herd.counts), memory=1e-6)
    monkeypatch.setattr("common.limits.GENOTYPE_LINE_BYTES", 200)
    for name in (write_blupf90(herd.ids, herd.counts), write_vcf(herd.ids, herd.counts, "g.vcf.gz")):
        with pytest.raises(mtdfreml.DataError, match="longer than the limit of 200 bytes"):
            herd.solve(name)


@pytest.mark.parametrize("chromosome", ["X", "chrZ", "30", None])
def test_a_sex_chromosome_makes_no_conflict_but_a_wrong_sire_does(chromosome):
    rng, parents = np.random.default_rng(3), dict.fromkeys(range(1, 21), (0, 0))
    parents |= {k: (int(rng.integers(1, 11)), int(rng.integers(11, 21))) for k in range(21, 81)}
    counts = drop_genes(rng, parents, 600)
    counts[:10, -80:], counts[20:, -80:] = (2.0 * (rng.random((size, 80)) < 0.5) for size in (10, 60))
    counts[10:20, -80:] = 1  # so the sons agree with their dams
    name = write_plink(list(parents), counts) if chromosome else write_blupf90(list(parents), counts)
    if chromosome:
        edit("g.bim", lambda raw: re.sub(rb"\d(\tm5[2-9]\d\t)", chromosome.encode().join([b"", rb"\1"]), raw))
    parents[80] = parents[80][0] % 10 + 1, parents[80][1]
    pedigree = pd.DataFrame([(a, *pair) for a, pair in parents.items()], columns=["id", "sire", "dam"])
    data, start = {"id": list(parents), "y": rng.normal(size=80)}, {"single_step": 1, "residual": 1}
    found = mtdfreml.solve("y = single_step(id)", data, pedigree, genotypes=name, start=start).genotype_problems
    assert found.query("problem == 'conflict with parent'").ID.tolist() == ["80"]


def test_a_table_as_spreadsheets_and_scripts_leave_it(herd):
    expected, table = (
        read_genotypes(Path(write_plink(herd.ids, herd.counts)), READING),
        as_table(herd).reset_index(),
    )
    plain = table.astype("Int32").to_csv(index=False)
    for content in (
        plain.replace("\n", ",\n"),
        "Genotypes of 2024,,,\nExported by,lab\n\n" + plain + plain.partition("\n")[0] + "\n",
        table.to_csv(index=False, float_format="%.18e", na_rep="nan"),
        table[[*table.columns[1:], "id"]].assign(sex=2).to_csv(index=False),
    ):
        Path("g.csv").write_text(content)
        found = read_genotypes(Path("g.csv"), READING)
        assert np.array_equal(found.packed, expected.packed) and found.map.names.tolist() == list(table.columns[1:])


@pytest.mark.parametrize("form", ["text", "table", "vcf", "square", "triplets", "numbers"])
def test_any_damage_gives_a_result_or_a_clear_error(form):
    herd, rng = Herd(size=24, markers=12), np.random.default_rng(len(form))
    square = pd.DataFrame(np.eye(7) + 0.25, range(1, 8), range(1, 8))
    sound = {
        "text": text(write_blupf90(herd.ids, herd.counts)),
        "table": as_table(herd).to_csv(),
        "vcf": text(write_vcf(herd.ids, herd.counts)),
        "square": square.to_csv(),
        "triplets": square.stack().to_csv(),
        "numbers": square.to_csv(header=False, index=False, sep=" "),
    }[form].encode()
    pieces = [
        b"",
        b"\n",
        b",",
        b"\t",
        b" ",
        b'"',
        b"NA",
        b"-1",
        b"\xff",
        b"\0",
        b"1e400",
        b"#",
        b".",
        b"id",
        b"/",
        b":",
    ]
    for _ in range(300):
        damaged = sound
        for at in rng.integers(len(sound) // rng.choice([1, 8]), size=rng.integers(1, 4)):
            damaged = damaged[:at] + pieces[rng.integers(len(pieces))] + damaged[at + rng.choice([0, 1, 5, 60, 9999]) :]
        Path("damaged").write_bytes(damaged)
        with contextlib.suppress(mtdfreml.Error):
            if form in ("text", "table", "vcf"):
                found = read_genotypes(Path("damaged"), READING)
                assert found.packed.shape == (len(found.map.names), (len(found.ids) + 3) // 4)
            else:
                elements = matrix_of(Path("damaged"), range(1, 8) if form == "numbers" else None, "", TableOptions())
                assert np.isfinite(given(elements, False, 1e9)[0].log_det)
