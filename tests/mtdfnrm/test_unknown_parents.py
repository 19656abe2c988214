"""Codes for unknown parents and for groups never become ancestors."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.programs import attempt, lines_of, nrm, pedigree_answers, refused, text, value_after
from tests.textbook import random_parents, write_pedigree

FAMILY = "{0}1 0 0\n{0}2 0 0\n{0}3 {0}1 CODE\n{0}4 {0}2 CODE\n{0}5 {0}3 {0}4\n"


def advised_flag(message):
    return shlex.split(re.search(r"--unknown=('[^']*'|[^\s;]*[^\s;.])", message)[0])


def inbred():
    return value_after("NUMBER OF INBRED ANIMALS", "MTDF56")


@pytest.mark.parametrize("own_line", ["", "CODE 0 0\n"])
@pytest.mark.parametrize(
    "code",
    ["U" * 19, "XXXXXX", "9" * 19, "9" * 12, "HOLUSAF000000000000", "HOLUSAFUUUUUUUUUUUU", "??", "Unbekannt", "-9"],
)
def test_a_code_for_unknown_is_refused_and_the_advised_flag_reads_it(code, own_line):
    Path("p.txt").write_text((own_line + FAMILY.format("NL")).replace("CODE", code))
    assert nrm(pedigree_answers(), *advised_flag(refused("mtdfnrm", pedigree_answers()))).err == ""
    assert inbred() == 0 and lines_of("MTDF11")[0].strip() == "5"


@pytest.mark.parametrize("code", ["999", "9999", "U", "NN"])
def test_a_short_code_draws_a_warning_with_a_flag_that_works(code):
    Path("p.txt").write_text(FAMILY.format("1").replace("CODE", code))
    assert nrm(pedigree_answers(), *advised_flag(nrm(pedigree_answers()).err)).err == "" and inbred() == 0


@pytest.mark.parametrize("role", [0, 1])
def test_an_unlisted_parent_of_too_many_is_pointed_out_until_it_has_a_line(role):
    parents = random_parents(np.random.default_rng(0), 300, unknown=0.3)
    coded = {k: tuple(p or 54321 * (j == role) for j, p in enumerate(pair)) for k, pair in parents.items()}
    write_pedigree(coded)
    assert "may be a code for unknown or for a group: 54321 (" in nrm(pedigree_answers()).err
    write_pedigree(coded | {54321: (0, 0)})
    assert nrm(pedigree_answers()).err == ""


@pytest.mark.parametrize(
    "content",
    [
        "".join(f"F{k} 0 0\n" for k in range(200)) + "X1 F1 F2\nX2 F3 F4\n",
        "".join(f"{k} {990 + k % 10} {k - 1000}\n" for k in range(2100, 2400)),
        "AAAA 0 0\nBBBB 0 0\nCCCC AAAA BBBB\nDDDD AAAA BBBB\n",
        "A X Z\nB X Z\nC A B\n",
        "".join(f"{k} {1 + (k % 3 > 0)} {k - 100}\n" for k in range(200, 260)),
    ],
    ids=["text founders", "sires 990 to 999", "runs as names", "letters", "two sires"],
)
def test_a_sound_pedigree_draws_no_warning(content):
    Path("p.txt").write_text(content)
    assert nrm(pedigree_answers()).err == ""


@pytest.mark.parametrize("name", ["holstein.ped", "merino.ped", "bluetit.ped", "meyer1989.ped", "masuda-pedigree.csv"])
def test_nor_do_real_ones(shared, name):
    assert "code for unknown" not in attempt("mtdfnrm", pedigree_answers(shared / "data" / name)).err


@pytest.mark.parametrize(
    ("names", "with_lines"),
    [((-1, -2, -3), False), (("G1", "G2", "G3"), True), (("upg1", "upg2", "upg3"), False)]
    + [(("Angus", "Devon", "Hereford"), True), ((9001, 9002, 9003), False)],
)
def test_groups_in_other_conventions_give_the_manuals_inverse(names, with_lines):
    parents = random_parents(np.random.default_rng(1), 40, groups=3)
    write_pedigree(parents)
    nrm(pedigree_answers(groups=3))
    expected, renamed = Path("MTDF44").read_bytes(), dict(enumerate(names, 1))
    lines = dict.fromkeys(names if with_lines else (), (0, 0))
    write_pedigree(lines | {k: tuple(renamed.get(p, p) for p in pair) for k, pair in parents.items()})
    done = nrm(pedigree_answers(groups=3))
    assert Path("MTDF44").read_bytes() == expected and done.err == ""
    assert f"the genetic groups are {names[0]}, {names[1]}, {names[2]}" in done.out


def test_negative_groups_leave_ids_1_and_2_to_animals_and_their_number_is_advised():
    Path("p.txt").write_text("1 -1 -2\n2 -1 -2\n3 1 2\n")
    assert "answer their number: 2" in refused("mtdfnrm", pedigree_answers())
    nrm(pedigree_answers(groups=2))
    assert inbred() == 0 and value_after("LOG DETERMINANT OF NRM", "MTDF56") == pytest.approx(np.log(0.5))
    assert "END OF FIRST PASS" in text("MTDF56") and "END OF SORT" in text("MTDF56")


def test_groups_that_are_nowhere_are_not_invented():
    Path("p.txt").write_text("a 0 0\nb 0 0\nc 0 0\nd a b\n")
    assert "No parent is one of the 2 genetic groups" in refused("mtdfnrm", pedigree_answers(groups=2))
