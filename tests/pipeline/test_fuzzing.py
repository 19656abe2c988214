"""Seeded damage to every kind of input gives a result or a clear error, never a traceback or a changed result."""

from pathlib import Path

import numpy as np
import pytest

from tests.programs import attempt, continuation, nrm, numbered_files, pedigree_answers, prep, run, text

PIECES = [
    b"",
    b" ",
    b"\n",
    b"\t",
    b",",
    b";",
    b'"',
    b"'",
    b"-",
    b"0",
    b"1",
    b"2",
    b"9" * 25,
    b"1e308",
    b"1e-320",
    b"nan",
]
PIECES += [b"NA", b".", b"*", b"\xff", b"\x00", b"\x1a", b"\r", b"1.D5", b"%s", b"{", b"/", b"~", "é\u2028".encode()]


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(len(content) + 1) * rng.choice([1, 1, 0.05]))
        content[at : at + rng.choice([0, 1, 1, 3, 40])] = PIECES[rng.integers(len(PIECES))]
    return bytes(content)


def check(done):
    assert done.status == 0 or (done.status == 1 and ": error: " in done.err)
    return done.status


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("program", "answers", "victim"),
    [
        ("mtdfnrm", "pedigree.nrm", "pedigree.nrm"),
        ("mtdfnrm", "pedigree.nrm", "mouse.ped"),
        ("mtdfprep", "two-traits.prep", "two-traits.prep"),
        ("mtdfprep", "two-traits.prep", "mouse.dat"),
        ("mtdfrun", "two-traits.run", "two-traits.run"),
        ("mtdfrun", "two-traits-option4.run", "two-traits-option4.run"),
    ],
)
def test_damaged_answers_and_tables(mouse, program, answers, victim):
    prep(Path("two-traits.prep"))
    run(Path("two-traits.run"), "--search", "ai")
    rng, original, statuses = np.random.default_rng(7), Path(victim).read_bytes(), set()
    for _ in range(120):
        Path(victim).write_bytes(damaged(rng, original))
        statuses.add(check(attempt(program, Path(answers), *["--search", "ai"] * (program == "mtdfrun"))))
    assert statuses == {0, 1}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "victim", ["MTDF11", "MTDF44", "MTDF45", "MTDF50", "MTDF51", "MTDF52", "MTDF54", "MTDF58", "MTDF68"]
)
def test_damaged_numbered_files(mouse, victim):
    nrm(Path("pedigree.nrm"))
    run(Path("one-trait.run"), "--search", "ai")
    rng, files, solutions = np.random.default_rng(8), numbered_files(), text("MTDF78")
    for trial in range(60):
        flipped = bytearray(files[victim])
        flipped[rng.integers(len(flipped))] ^= 1 << rng.integers(8)
        Path(victim).write_bytes(damaged(rng, files[victim]) if trial % 2 else flipped)
        done = attempt("mtdfrun", continuation(2, then=()))
        if check(done):
            assert victim in done.err
        else:
            assert text("MTDF78") == solutions or "MTDF44 is not the file that mtdfnrm wrote" in done.err


@pytest.mark.parametrize("cell", ["8.40003123456701e+15", "NA", "#REF!", "1.5", "inf", "a b", "?", '""'])
@pytest.mark.parametrize("columns", [[0], [1], [2], [0, 1, 2]])
def test_a_column_that_is_faulty_throughout_ends_in_a_message(cell, columns):
    rows = ([cell if k in columns else one for k, one in enumerate((10 + n, 1 + n % 2, 3 + n % 3))] for n in range(9))
    Path("p.txt").write_text("".join(";".join(map(str, row)) + "\n" for row in rows))
    fit = "fit", "c = b + animal(a)", "--data", "p.txt", "--columns", "a b c", "--pedigree", "p.txt"
    for done in (attempt("mtdfnrm", pedigree_answers()), attempt("mtdfreml", [], *fit)):
        assert done.status != 1 or ": error: " in done.err
