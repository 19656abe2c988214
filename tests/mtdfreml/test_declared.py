"""What a source declares of its columns is kept, and a code or a label is not read as something else."""

import datetime
import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mtdfreml

START = {"iid(pen)": 1, "residual": 1}


@pytest.fixture
def data():
    rng, pen = np.random.default_rng(1), np.repeat(np.arange(1, 9), 25)
    y = (20 + 2 * rng.normal(size=9)[pen] + 4 * rng.normal(size=200)).round(2)
    return pd.DataFrame({"id": np.arange(11, 211), "pen": pen, "age": rng.integers(60, 130, 200), "y": y})


def solve(data, model="y = iid(pen)", **keys):
    return mtdfreml.solve(model, data, **{"start": START} | keys)


def test_labels_with_fractions_are_text_and_whole_numbers_are_not(data):
    pens = np.array(["1.1", "1.10", "1.100", "2.5", "12", "12.0", "012", "0.50"])
    expected = solve(data.assign(pen=data.pen.clip(upper=5).mask(data.pen == 8, 6)))
    data.assign(pen=pens[data.pen - 1]).to_csv("d.csv", index=False)
    for source in ("d.csv", pd.read_csv("d.csv", dtype={"pen": str})):
        found = solve(source)
        assert found.minus2logL == pytest.approx(expected.minus2logL) and "1.1 and 1.10 and 1.100" in found.warnings[0]
        assert found.random_solutions.level.tolist() == ["012", "0.50", "1.1", "1.10", "1.100", "2.5"]
    assert found.contrast("iid(pen)[0.5]").value == found.random_solutions.solution[1]
    assert solve("d.csv", missing=0.5).records == {"y": 175}


def test_a_workbooks_fractions_durations_hidden_rows_and_far_cells(data):
    book = openpyxl.Workbook()
    book.active.append(["pen", "age", "y"])
    for row in data.itertuples():
        book.active.append([row.pen + 0.125, datetime.timedelta(days=int(row.age)), row.y])
    book.active["XFD90000"].number_format = "0.00"
    book.active.row_dimensions[7].hidden = True
    book.save("d.xlsx")
    found, expected = (solve(one, "y = cov(age) + iid(pen)") for one in ("d.xlsx", data))
    assert found.minus2logL == pytest.approx(expected.minus2logL) and found.random_solutions.level[0] == "1.125"
    assert "1 hidden or filtered rows, which are read like the others: 7." in found.warnings[0]


@pytest.mark.parametrize("kind", ["float32", "Float32", "float16", "widened", "text", "masked"])
def test_missing_values_are_found_in_any_precision(data, kind):
    data.loc[:9, "y"] = -99.9
    column = {
        "widened": data.y.astype("float32").astype(float),
        "text": data.y.astype("float32").map("{:.8f}".format),
        "masked": np.ma.masked_less(data.y.to_numpy().clip(-1), 0),
    }.get(kind)
    assert solve({"pen": data.pen, "y": data.y.astype(kind) if column is None else column}, missing=-99.9).records == {
        "y": 190
    }


@pytest.mark.parametrize("code", [99, 99.9, 5.5])
def test_a_code_for_missing_spares_an_animal_of_that_id(data, code):
    pedigree = data.assign(sire=np.where(data.id > 100, data.id % 5 + 95, data.id % 5 + 1), dam=0)[
        ["id", "sire", "dam"]
    ]
    keys = {"pedigree": pedigree, "start": {"animal": 1, "residual": 1}}
    expected = solve(data.assign(y=data.y.mask(data.id < 15)), "y = animal(id)", **keys)
    found = solve(data.assign(y=data.y.mask(data.id < 15, code)), "y = animal(id)", **keys, missing=code)
    assert found.minus2logL == expected.minus2logL and ("also an animal" in " ".join(found.warnings)) == (code == 99)
    assert (
        "the parent 3 in the pedigree is taken as unknown"
        in solve(data, "y = animal(id)", **keys, missing=3).warnings[0]
    )


@pytest.mark.parametrize("share", [0.03, 0.2, 0.5])
def test_a_spike_of_zeros_is_remarked_on(data, share):
    spiked = data.assign(y=np.where(np.arange(200) < 200 * share, 0, data.y.clip(4)))
    assert f"y is 0 on {200 * share:.0f} records" in solve(spiked).warnings[0]
    assert not solve(data.assign(y=np.random.default_rng(0).poisson(20 * share, 200))).warnings


def test_ordered_categories_keep_their_order(data):
    codes, words = np.digitize(data.y, [18, 23]), ["easy", "assisted", "hard"]

    def draws(source):
        return mtdfreml.sample("c = iid(pen)", source, thresholds="c", seed=1, chains=1, iterations=40).draws

    ordered = data.assign(c=pd.Categorical.from_codes(codes, words, ordered=True))
    ordered.to_parquet("d.parquet")
    enum = pl.DataFrame({"pen": data.pen.to_numpy(), "c": pl.Series(np.take(words, codes)).cast(pl.Enum(words))})
    numbers = data.assign(c=pd.Categorical.from_codes(codes, [2, 3, 1], ordered=True))
    expected = draws(data.assign(c=codes))
    for source in (ordered, "d.parquet", pa.Table.from_pandas(ordered), enum, numbers, dict(ordered.items())):
        pd.testing.assert_frame_equal(draws(source), expected)
    assert "declares the order 2, 3, 1" in solve(numbers, "c = iid(pen)").warnings[0]
    start = {"iid(pen)": np.eye(3), "residual": 1}
    assert "its levels are sorted" in solve(ordered, "y = iid(pen)*c", start=start).warnings[0]
    with pytest.raises(mtdfreml.DataError, match="whose order is not known"):
        draws(ordered.astype({"c": str}))


@pytest.mark.parametrize("words", [("no", "Yes"), ("FALSE", "TRUE"), ("dead", "alive"), ("horned", "polled")])
def test_a_binary_trait_may_be_in_words(data, words):
    data["c"] = (data.y > 20) * 1
    data.assign(c=np.take(words, data.c)).to_csv("d.csv", index=False)
    found, expected = (solve(one, "c = iid(pen)") for one in ("d.csv", data))
    pd.testing.assert_frame_equal(found.random_solutions, expected.random_solutions)
    assert f"{words[0]} = 0, {words[1]} = 1" in found.warnings[0]


def test_durations_and_dates_are_in_days(data):
    model, ages = "y = cov(age) + iid(pen)", pd.to_timedelta(data.age, unit="D")
    expected = solve(data, model).fixed_solutions.solution[1]
    frames = data.assign(age=ages), data.assign(age=pd.Timestamp("2020-01-01") + ages)
    for source in (
        *frames,
        *map(pl.from_pandas, frames),
        *map(pa.Table.from_pandas, frames),
        {**data, "age": ages.to_numpy("m8[ns]")},
    ):
        found = solve(source, model)
        assert found.fixed_solutions.solution[1] == pytest.approx(expected) and "taken in days" in found.warnings[0]


@pytest.mark.parametrize("index", [pd.RangeIndex(11, 211, name="id"), pd.Index(range(11, 211), name="id").astype(str)])
def test_an_index_is_kept_through_parquet(data, index):
    pedigree = pd.DataFrame({"father": data.pen.to_numpy(), "mother": 0}, index)
    pedigree.to_parquet("p.parquet")
    found, expected = (mtdfreml.pedigree(one).table for one in ("p.parquet", pedigree))
    pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(mtdfreml.DataError, match="different indexes"):
        solve({"pen": data.pen, "y": data.y.sort_values()})


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz", ".zip"])
def test_compressed_data(data, suffix):
    data.to_csv(name := f"d.csv{suffix}", index=False)
    assert solve(name).minus2logL == solve(data).minus2logL
    Path(name).write_bytes(Path(name).read_bytes()[:-20])
    with pytest.raises(mtdfreml.DataError, match="cut short"):
        solve(name)


def test_an_endless_line_and_deep_toml_are_refused():
    Path("d.gz").write_bytes(gzip.compress(b"pen,y\n1,2\n") + gzip.compress(b"1" * 2**22) * 2000)
    with pytest.raises(mtdfreml.DataError, match="line 3: longer than the limit"):
        solve("d.gz")
    for text in (
        "start" + ".a" * 200_000 + " = 1",
        "start.residual = " + "[" * 5000 + "]" * 5000,
        "start = " + "{a = " * 5000 + "1" + "}" * 5000,
    ):
        Path("m.toml").write_text(text)
        with pytest.raises(mtdfreml.ModelError, match="too deeply"):
            mtdfreml.fit("m.toml")
