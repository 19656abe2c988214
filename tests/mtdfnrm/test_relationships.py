import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import FortranEOFError, FortranFile

import mtdfreml
from tests.programs import lines_of, nrm, pedigree_answers, refused, run, run_answers, text, value_after
from tests.textbook import Study, Trait, group_shares, random_parents, tabular_a, write_pedigree


def read_mtdf44(size):
    matrix = np.zeros((size, size))
    with FortranFile("MTDF44") as file:
        half_log_det = file.read_reals()[0]
        try:
            while True:
                (row,), (column,), (value,) = file.read_record("<i4", "<i4", "<f8")
                assert row >= column
                matrix[row - 1, column - 1] += value
        except FortranEOFError:
            return half_log_det, matrix + np.tril(matrix, -1).T


def write_mtdf44(a, half_log_det=None):
    """Each element in two halves, as a user's program might leave them."""
    inverse = np.linalg.inv(a)
    with FortranFile("MTDF44", "w") as file:
        file.write_record(np.linalg.slogdet(a)[1] / 2 if half_log_det is None else half_log_det)
        for row, column in [*zip(*np.tril_indices(len(a)))] * 2:
            file.write_record(np.int32(row + 1), np.int32(column + 1), inverse[row, column] / 2)


def inbreeding():
    return {row[3]: float(row[6]) for row in map(str.split, lines_of("MTDF13")[1:])}


@pytest.mark.parametrize("seed", range(12))
def test_a_inverse_log_determinant_and_inbreeding_match_the_tabular_method(seed):
    rng = np.random.default_rng(seed)
    kind, groups = seed % 2, 4 * (seed % 3 == 0)
    share, parents = 0.25 if kind else 0.5, random_parents(rng, 60, groups)
    write_pedigree(parents, rng)
    Path("p.txt").write_text(text("p.txt") + lines_of("p.txt")[0])
    nrm(pedigree_answers(kind=kind, groups=groups))
    a = tabular_a(parents, share)
    from_groups = np.hstack([-group_shares(parents, groups, share), np.eye(60)])
    half_log_det, inverse = read_mtdf44(60 + groups)
    assert inverse == pytest.approx(from_groups.T @ np.linalg.inv(a) @ from_groups, abs=1e-9)
    assert 2 * half_log_det == pytest.approx(np.linalg.slogdet(a)[1], abs=1e-9)
    assert value_after("LOG DETERMINANT OF NRM", "MTDF56") == pytest.approx(2 * half_log_det, abs=1e-8)
    assert list(inbreeding().values())[groups:] == pytest.approx(np.diag(a) - 1, abs=1e-6)
    assert [int(line.split()[1]) for line in lines_of("MTDF11")[1:]] == [*range(1, groups + 1), *sorted(parents)]


def test_selfing_halves_what_is_left_and_draws_only_a_warning():
    write_pedigree({2: (1, 1), 3: (2, 2), 4: (3, 3)})
    assert "both sire and dam" in nrm(pedigree_answers()).err
    assert list(inbreeding().values()) == [0, 0.5, 0.75, 0.875]
    assert read_mtdf44(4)[1] == pytest.approx(np.linalg.inv(tabular_a({1: (0, 0), 2: (1, 1), 3: (2, 2), 4: (3, 3)})))


def test_sixty_generations_of_full_sibs_follow_wrights_recurrence():
    write_pedigree({2 * g + k: (2 * g - 1, 2 * g) for g in range(1, 61) for k in (1, 2)})
    nrm(pedigree_answers())
    expected = [0.0, 0.0]
    while len(expected) < 61:
        expected.append((1 + 2 * expected[-1] + expected[-2]) / 4)
    assert list(inbreeding().values())[::2] == pytest.approx(expected, abs=1e-6)


def test_a_chain_of_50000_generations_meets_no_recursion_limit():
    write_pedigree({k: (k + 1, 0) for k in range(1, 50_001)})
    nrm(pedigree_answers())
    assert value_after("LOG DETERMINANT OF NRM", "MTDF56") == pytest.approx(50_000 * np.log(0.75))


def test_a_completely_inbred_line_is_refused():
    write_pedigree({k + 1: (k, k) for k in range(1, 70)})
    assert "completely inbred" in refused("mtdfnrm", pedigree_answers())


def test_all_faults_are_reported_together_with_lines_and_ids():
    Path("p.txt").write_text("10 11 0\n11 12 0\n12 10 0\n20 20 0\n30 10 0\n30 11 0\n999 0 0\n1 10 0\n0 10 0\n40 0\n")
    message = refused("mtdfnrm", pedigree_answers(maximum=100, groups=2))
    for expected in (
        "10 (line 1) -> 11 (line 2) -> 12 (line 3) -> 10",
        "its own parent (1):\n    line 4: ID 20",
        "line 5: ID 30, parents 10 and unknown\n    line 6: ID 30, parents 11",
        "range 0 to 100 (1):\n    line 7: ID 999",
        "group that has parents (1):\n    line 8: ID 1",
        "without an animal ID (1):\n    line 9",
        "line 10: 2 fields",
    ):
        assert expected in message
    assert not Path("MTDF11").exists()


def test_unknown_parents_and_groups_are_exempt_from_the_minimum():
    write_pedigree({100: (0, 1), 101: (100, 2)})
    nrm(pedigree_answers(minimum=100, groups=2))
    assert "line 1: ID 100" in refused("mtdfnrm", pedigree_answers(minimum=101, groups=2))


def test_text_and_long_ids_come_back_as_typed():
    Path("p.txt").write_text('840003123456789,NA,.\n"Big Ben",036000000000001,\nÅsa-7,"Big Ben",12.0\n', "utf-8")
    nrm(pedigree_answers())
    ids = [line.split(maxsplit=1)[1] for line in lines_of("MTDF11")[1:]]
    assert ids == ["12", "036000000000001", "840003123456789", '"Big Ben"', "Åsa-7"]


def test_drop_incomplete_lists_what_it_leaves_out():
    Path("p.txt").write_text("3 1 2\n4 1 2\n4 7 2\nNA 1 2\n")
    assert "3 lines were left out" in nrm(pedigree_answers(), "--drop-incomplete").err
    assert list(inbreeding()) == ["1", "2", "3"]
    assert "line 3: ID 4, parents 7 and 2" in text("MTDF56")


@pytest.mark.parametrize(
    ("ids", "warning"),
    [
        ("007 0 0\n8 7 0\n", "leading zeros"),
        ("a1 0 0\nb2 A1 0\n", "only in case"),
        ("1001;0;0\n2;1 001;0\n", "only in blanks"),
    ],
)
def test_ids_that_nearly_agree_draw_a_warning(ids, warning):
    Path("p.txt").write_text(ids)
    assert warning in nrm(pedigree_answers()).err


@pytest.mark.parametrize("solver", ["direct", "pcg"])
def test_a_users_own_mtdf44_is_used(solver):
    study = Study([Trait()], size=30)
    study.prepare()
    study.a = 0.7 * study.a + 0.4 * np.eye(30) + 0.05
    write_mtdf44(study.a)
    result, expected = run(run_answers(study.matrices, 2), "--solver", solver, "--pev"), study.solve()
    assert [float(line.split()[1]) for line in lines_of("MTDF78")[1:]] == pytest.approx(expected.values[0], abs=1e-7)
    assert "your own" in result["screen"]
    if solver == "direct":
        assert result["minus2logL"] == pytest.approx(expected.minus2logl, abs=1e-8)
        assert [float(line.split()[1]) for line in lines_of("MTDF72")[-30:]] == pytest.approx(
            np.diag(study.a) - 1, abs=1e-6
        )


def test_a_users_mtdf44_is_checked():
    study = Study([Trait()], size=30)
    study.prepare()
    write_mtdf44(study.a, half_log_det=5.0)
    assert "half of log|A|" in refused("mtdfrun", run_answers(study.matrices, 2))


@pytest.mark.skipif(shutil.which("gfortran") is None, reason="gfortran is not installed")
def test_gfortran_reads_mtdf44(mouse):
    source = ["real(8) h, x, t", "open(1, file='MTDF44', form='unformatted')", "read(1) h", "t = 0", "do"]
    source += ["read(1, end=9) i, j, x", "if (i == j) t = t + x", "end do", "9 print *, h, t", "end"]
    Path("sum.f90").write_text("\n".join(source) + "\n")
    subprocess.run(["gfortran", "sum.f90", "-o", "sum"], check=True)
    printed = subprocess.check_output(["./sum"]).split()
    assert list(map(float, printed)) == pytest.approx([152 * np.log(0.5), 25 + 304 * 3])


@pytest.mark.parametrize("word", ["-", "Unknown", "NULL", "n/a"])
def test_a_word_for_unknown_does_not_become_a_common_parent(word):
    Path("p.txt").write_text(f"A1 {word} 0\nA2 {word} 0\nA3 A1 A2\n")
    assert "a word for 'unknown' (2)" in refused("mtdfnrm", pedigree_answers())


@pytest.mark.filterwarnings("ignore::mtdfreml.AnalysisWarning")
@pytest.mark.parametrize("grandsires", [False, True])
@pytest.mark.kernels
def test_a_deep_pedigree_gets_the_same_inbreeding_from_a_table(grandsires, monkeypatch):
    """With overlapping generations, immigrants, unknown parents and some selfing."""
    rng, size = np.random.default_rng(4), 1500
    sire, dam = (
        np.where(rng.random(size) < 0.03, 0, np.arange(size) - rng.integers(0, 12, size)).clip(0) for _ in "sd"
    )
    sire[::40] = dam[::40] = 0
    pedigree = {"id": np.arange(1, size + 1), "sire": sire, "dam": dam}
    a, share = np.zeros((size + 1, size + 1)), 0.25 if grandsires else 0.5
    for k, (s, d) in enumerate(zip(sire, dam), 1):
        a[k, :k] = a[:k, k] = a[s, :k] / 2 + share * a[d, :k]
        a[k, k] = 1 + share * a[s, d]
    for name, value in (("LONG", 10**9), ("DEEP", 10**9), ("LONG", 0)):
        monkeypatch.setattr(f"mtdfnrm.pedigree.relationship.{name}", value)
        found = mtdfreml.pedigree(pedigree, maternal_grandsire=grandsires).table.sort_values("id")
        assert found.generation.max() > 100 and found.F.tolist() == pytest.approx(a.diagonal()[1:] - 1, abs=1e-12)
