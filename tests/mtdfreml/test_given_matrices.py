"""A user's own matrix as other programs write it."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mtdfreml
from tests.genotypes import centred, drop_genes
from tests.textbook import random_parents, tabular_a


class Lines:
    def __init__(self, size=50, markers=90, related=False):
        rng = np.random.default_rng(size)
        self.parents = random_parents(rng, size, founders=15 if related else size)
        self.ids, self.counts = [f"L{k}" for k in rng.permutation(size)], drop_genes(rng, self.parents, markers)
        z, scale = centred(self.counts)
        self.g, values = z @ z.T / scale, z @ rng.normal(size=z.shape[1])
        self.data = pd.DataFrame({"id": self.ids, "y": values / values.std() + rng.normal(size=size)})

    def frame(self, matrix):
        return pd.DataFrame(matrix, self.ids, self.ids)

    def fit(self, arguments, verb=mtdfreml.fit, **keys):
        return verb(f"y = given(id, {arguments})", self.data, **keys)


@pytest.mark.parametrize("markers", [20, 90])
@pytest.mark.parametrize("digits", [15, 8, 5])
def test_a_singular_g_fits_as_the_markers_do(markers, digits):
    lines = Lines(markers=markers)
    expected = mtdfreml.fit("y = genomic(id)", lines.data, genotypes=(lines.ids, lines.counts))
    found, tolerance = (
        lines.fit('"g"', matrices={"g": lines.frame(lines.g.round(digits))}),
        1e-3 if digits == 5 else 1e-5,
    )
    assert (
        found.converged and not found.warnings and found.minus2logL == pytest.approx(expected.minus2logL, abs=tolerance)
    )
    assert found.estimates["given(id)"] == pytest.approx(expected.estimates["genomic"], rel=10 * tolerance)
    for column in ("PBV", "SEP"):
        own, other = (one.breeding_values.sort_values("ID")[column].tolist() for one in (found, expected))
        assert own == pytest.approx(other, abs=10 * tolerance)


def test_a_singular_g_serves_iteration_sampling_and_validation():
    lines, start = Lines(), {"given(id)": 1, "residual": 1}
    keys = {"matrices": {"g": (lines.ids, lines.g)}}
    direct, iterated = (lines.fit('"g"', mtdfreml.solve, start=start, solver=one, **keys) for one in ("direct", "pcg"))
    assert iterated.converged and iterated.breeding_values.PBV.tolist() == pytest.approx(
        direct.breeding_values.PBV, abs=1e-5
    )
    found = lines.fit('"g"', mtdfreml.batch, folds=3, workers=1, **keys).validation
    expected = mtdfreml.batch("y = genomic(id)", lines.data, genotypes=(lines.ids, lines.counts), folds=3, workers=1)
    pd.testing.assert_frame_equal(found, expected.validation, atol=1e-3)
    lines.data["y"] = (lines.data.y > 0) * 1
    drawn = lines.fit('"g"', mtdfreml.sample, thresholds="y", seed=1, chains=1, iterations=400, **keys)
    assert np.corrcoef(drawn.breeding_values.PBV, direct.breeding_values.PBV)[0, 1] > 0.7


def test_every_form_gives_the_same_likelihood():
    lines = Lines()
    k, ids, (i, j) = (lines.g + 0.05 * np.eye(50)).astype(np.float32).astype(float), lines.ids, np.tril_indices(50)
    lines.frame(k).to_csv("square.csv.gz")
    lines.frame(k).to_csv("square.zip")
    pd.DataFrame({"id1": np.take(ids, i), "id2": np.take(ids, j), "value": k[i, j]}).to_csv("triplets.csv", index=False)
    pd.read_csv("triplets.csv")[["value", "id2", "id1"]].assign(note="checked").to_csv("turned.csv", index=False)
    np.savetxt("gemma.txt", k, delimiter="\t")
    Path("ids.txt").write_text("\n".join(["id", *ids]))
    Path("k.fam").write_text("".join(f"f {one} 0 0 0 -9\n" for one in ids))
    for name in ("k.rel.id", "k.grm.id"):
        Path(name).write_text("#FID\tIID\n" * ("rel" in name) + "".join(f"f\t{one}\n" for one in ids))
    rows = ["\t".join(map(repr, row[: n + 1])) for n, row in enumerate(k.tolist())]
    Path("k.rel").write_text("\n".join(rows))
    Path("triangle.txt").write_text("".join(f"{one}\t{row}\n" for one, row in zip(ids, rows)))
    Path("k.grm.gz").write_bytes(
        gzip.compress("".join(f"{a + 1}\t{b + 1}\t90\t{k[a, b]:.17g}\n" for a, b in zip(i, j)).encode())
    )
    k[i, j].astype("<f4").tofile("k.grm.bin")
    np.savetxt("k.giv", np.column_stack([i + 1, j + 1, np.linalg.inv(k)[i, j]]), "%d %d %.17g")
    matrices = {
        "frame": lines.frame(k),
        "pair": (ids, k),
        "sparse": (ids, sparse.csr_array(np.tril(k))),
        "bare": k,
        "ids": ids,
    }
    forms = [
        f'"{name}"'
        for name in ["square.csv.gz", "square.zip", "triplets.csv", "triangle.txt", "k.rel", "k.grm.gz", "k.grm.bin"]
    ]
    forms += ['"gemma.txt", "ids.txt"', '"gemma.txt", "k.fam"', '"k.giv", "ids.txt", inverse']
    forms += ['"turned.csv"', '"frame"', '"pair"', '"sparse"', '"bare", "ids"']
    v, y = 2 * k + np.eye(50), lines.data.y.to_numpy()
    w = np.linalg.inv(v)
    expected = np.linalg.slogdet(v)[1] + np.log(w.sum()) + y @ w @ y - w.sum(axis=0).dot(y) ** 2 / w.sum()
    for form in forms:
        found = lines.fit(form, mtdfreml.solve, start={"given(id)": 2, "residual": 1}, matrices=matrices)
        assert found.minus2logL == pytest.approx(expected, abs=1e-7) and not found.warnings, form
    Path("k.rel.id").unlink()
    Path("k.grm.id").unlink()
    for form in ("gemma.txt", "k.rel", "k.grm.gz", "k.grm.bin", "bare"):
        with pytest.raises(mtdfreml.DataError, match="has no IDs"):
            lines.fit(f'"{form}"', matrices=matrices)
    Path("ids.txt").write_text("\n".join(ids[1:]))
    for form in ("gemma.txt", "k.giv", "k.grm.bin"):
        with pytest.raises(mtdfreml.DataError, match="49"):
            lines.fit(f'"{form}", "ids.txt"')


@pytest.mark.parametrize("size", [40, 150])
@pytest.mark.parametrize("kind", ["A", "G", "related G", "few markers", "blended"])
def test_the_word_inverse_is_doubted_only_where_it_is_wrong(kind, size):
    lines = Lines(size, size // 2 if kind == "few markers" else 3 * size // 2, related=kind != "G")
    a = tabular_a(lines.parents)
    matrix = {"A": a, "blended": 0.95 * lines.g + 0.05 * a}.get(kind, lines.g + 0.01 * np.eye(size))
    for own, is_inverse in ((matrix, False), (np.linalg.inv(matrix), True)):
        for word in ("", ", inverse"):
            keys = {"matrices": {"k": lines.frame(own)}, "start": {"given(id)": 1, "residual": 1}}
            said = " ".join(lines.fit(f'"k"{word}', mtdfreml.solve, **keys).warnings)
            assert ("inverse" in said) == (is_inverse != bool(word)), (is_inverse, word, said)
