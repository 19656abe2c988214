"""Answers from a pipe, and from a real pseudo-terminal."""

import os
import shlex
from pathlib import Path

import pytest

from common.dialogue.preview import Preview
from common.table.options import TableOptions
from tests.programs import command, lines_of, nrm, numbered_files, prep, refused, run, run_answers, text

START = {"G": [[4, 0.5], [0.5, 1.5]], "C": [[0.5]], "R": [[2]]}
REST = ["1 .5", "0 0", 1, "1 2.", "0 0", 1, 2, 2, 2]


def test_answers_are_read_as_fortran_reads_them(mouse):
    genetic = [
        "1,9.",
        "0 0",
        "0 no",
        "",
        " 1  4.D0 corrected",
        "-1 0.d0",
        "2, .5\tcomment",
        "3 15e-1",
        "0 0.D0",
        2,
        "1.",
    ]
    answers = "\r\n".join(map(str, ["Título", "*** end", "2", "2 option", 0, 0, *genetic, *REST])) + "\r\n\x1a"
    for encoding in ("cp1252", "utf-8-sig", "utf-16"):
        result = run(answers.encode(encoding))
        assert result["estimates"] == START and result["description"] == ["Título"]
    assert not Path("MTDF77").exists()


@pytest.mark.parametrize(
    "name", ["MOUSE.PED", "'mouse.ped' the file", "mouse.ped the file", '"my mice.ped"', "my mice.ped  x"]
)
def test_file_names(mouse_files, name):
    Path("my mice.ped").write_bytes(Path("mouse.ped").read_bytes())
    assert "= 329" in nrm([0, 41615, 1, name, 0, 4, 1, 2, 3, 0]).out


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        (["*", 0, "", "five"], ["line 4", "Question: Option", "Expected: a whole number from 1 to 4"]),
        (["*", 0, 1], ["line 4", "end too soon", "Question: Number of constraints"]),
        (["*", 3], ["line 2", "1 for yes, 0 or 2 for no"]),
        (["text"] * 7, ["line 7", "at most 6 lines"]),
        (["*", 0, 2, 0, 0, "4 1."], ["line 6", "a position from 1 to 3"]),
        (["*", 0, 2, 0, 0, "1 2,5"], ["line 6", "decimal point"]),
        (["*", 0, 2, 0, 0, "1 -2"], ["line 6", "cannot be negative"]),
        (["*", 0, 2, 0, 0, "1 1", "2 2", "3 1", "0 0", 1], ["line 10", "not positive definite"]),
        (["*", 0, 2, 0, 0, "1 1", "2 .1", "0 0", 1], ["variance of m1 is 0", "position 3"]),
        (["*", 1], ["line 2", "MTDF54 is not in this folder"]),
    ],
)
def test_a_bad_answer_stops_with_its_line_the_question_and_what_was_expected(mouse, answers, expected):
    message = refused("mtdfrun", answers)
    assert all(part in message for part in expected), message


@pytest.mark.parametrize(("answers", "limit"), [([51], "1 to 50"), ([1, "y", 2, 0, 1, "x", 1, 11], "1 to 10")])
def test_limits_are_stated_at_once(mouse, answers, limit):
    assert limit in refused("mtdfprep", ["mouse.dat", "*", 7, 3, *answers])


def test_unused_answers_draw_a_warning(mouse):
    assert "were not used" in run([*run_answers(START, 2), 300])["screen"]


@pytest.mark.parametrize("lines", [["1 3"], ["1,3  both variances"], [1, 3], ["1 1 (a1)", "3 1.5"]])
def test_held_positions_may_share_a_line(mouse, lines):
    answers = run_answers(START, held={"G": [1, 3]})
    at = answers.index("0 0") + 3
    result = run([*answers[:at], *lines, *answers[at + 2 :]], "--search", "ai")
    assert result["estimates"]["G"][0][0] == 4 and result["estimates"]["G"][1][1] == 1.5 and result["parameters"] == 3


def test_numbers_beyond_an_answer_draw_a_warning(mouse):
    result = run(["*", "n", 2, 0, "No", "1 4 3 1.5", "2*0", "y", *REST])
    assert "line 6: '3 1.5' was taken as a comment" in result["screen"]


def test_the_preview_of_a_wide_and_long_file_is_short_and_reads_only_its_head(folder, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    header = ",".join(f"trait_{k}" for k in range(1, 301))
    Path("wide.csv").write_bytes(f"{header}\n".encode() + (b"1.5," * 299 + b"2\n") * 1000 + b"\0 damaged")
    preview = Preview(Path("wide.csv"), TableOptions())
    assert max(map(len, lines := preview.text().splitlines())) < 80 and len(lines) < 45
    assert preview.text(10, 2).split()[:4] == ["(1)", "(2)", "trait_11", "trait_12"]


def test_saved_answers_replay_each_program(mouse_files):
    steps = ((nrm, "pedigree.nrm"), (prep, "two-traits.prep"), (run, "two-traits.run"), (run, "two-traits-option4.run"))
    outcomes = []
    for replaying in (False, True):
        for program, name in steps:
            flags = ["--search", "ai"] if name == "two-traits.run" else []
            program(Path(name), *flags, *([] if replaying else ["--save-answers", name]))
        outcomes.append({name: numbered_files()[name] for name in ("MTDF44", "MTDF50", "MTDF54", "MTDF67", "MTDF72")})
    assert outcomes[0] == outcomes[1]
    assert "41615\tMaximum ID" in lines_of("pedigree.nrm")


@pytest.mark.parametrize("program", ["mtdfnrm", "mtdfprep", "mtdfrun"])
@pytest.mark.parametrize(("flag", "expected"), [("--help", "--save-answers"), ("--version", " 1.0.0")])
def test_help_and_version(program, flag, expected, capsys):
    with pytest.raises(SystemExit, match="0"):
        __import__(f"{program}.cli").cli.main([flag])
    assert expected in capsys.readouterr().out


class Typist:
    def __init__(self, program, *flags, redirection=None):
        pexpect = pytest.importorskip("pexpect")
        executable, *arguments = command(program)
        if redirection:
            executable, arguments = "sh", ["-c", f"{shlex.join([executable, *arguments])} {redirection}"]
        environment = os.environ | {"TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"}
        self.child = pexpect.spawn(executable, [*arguments, *flags], env=environment, encoding="utf-8", timeout=120)
        self.child.delaybeforesend, self.end = None, pexpect.EOF

    def sees(self, *texts):
        for expected in texts:
            self.child.expect_exact(expected)

    def types(self, *lines, offered=None):
        for line in lines:
            self.child.expect_exact("\x1b[?2004h")  # prompt_toolkit has taken the terminal
            self.sees(*[f"[{offered}]"] * (offered is not None))
            self.child.send(f"{line}\r")
            self.child.expect_exact("\x1b[?2004l")

    def finishes(self):
        self.child.expect(self.end)
        self.child.close()
        return self.child.exitstatus


def test_mtdfnrm_at_a_terminal(mouse_files):
    user = Typist("mtdfnrm", "--save-answers", "saved")
    user.types("7")
    user.sees("Expected: a whole number from 0 to 1")
    user.types("?")
    user.sees("Use 0 for an animal model")
    user.types("", 99, "<")
    user.sees("Maximum ID")
    user.types(41615, offered=99)
    user.types("", "nothing.ped")
    user.sees("There is no file named nothing.ped", "\x1b[?2004h")
    user.child.send("mouse.p\t")
    user.sees("ed")
    user.child.send("\r")
    user.sees("\x1b[?2004l")
    user.types("")
    user.sees("(4)", "10101")
    user.types(4, "", "", "", "")
    user.sees("-210.71674289")
    assert user.finishes() == 0
    assert [line.split("\t")[0] for line in lines_of("saved")] == [
        "0",
        "41615",
        "0",
        "mouse.ped",
        "1",
        "4",
        "1",
        "2",
        "3",
        "0",
    ]


def test_mtdfprep_and_mtdfrun_at_a_terminal_with_their_suggestions(mouse):
    user = Typist("mtdfprep")
    user.types("mouse.dat", "Typed in", "", 7, 3, 1, "weight", 2, 0, 0, 1, "sex", 5, "", 1, 339)
    user.sees("do not agree with the 329")
    user.types("", "", 0, "")
    assert user.finishes() == 0 and "No. of animals in A-1 = 329" in text("MTDF66")

    user = Typist("mtdfrun", "--search", "ai", "--save-answers", "saved")
    user.types("", 1)
    user.sees("MTDF54 is not in this folder")
    user.types(*[""] * 8, "<")
    user.sees("hold constant")
    user.types(0, "0 0", 1)
    user.sees("variance of e1 is 0")
    user.types(*[""] * 9)
    user.sees("\r round", "Convergence criterion attained")
    assert user.finishes() == 0
    typed = run(Path("saved"), "--search", "ai")
    assert typed["minus2logL"] == pytest.approx(
        run(run_answers({"G": [[1]], "R": [[9]]}), "--search", "ai")["minus2logL"]
    )


@pytest.mark.parametrize(("key", "status"), [("\x03", 130), ("\x04", 1)])
def test_leaving_the_questions_changes_nothing(mouse, key, status):
    before, user = numbered_files(), Typist("mtdfprep")
    user.sees("\x1b[?2004h")
    user.child.send(key)
    user.sees("unchanged")
    assert user.finishes() == status and numbered_files() == before


@pytest.mark.parametrize("redirection", ["> log", "> log 2>&1", "| cat > log"])
def test_the_questions_stay_on_the_terminal_when_the_output_does_not(mouse_files, redirection):
    user = Typist("mtdfnrm", redirection=redirection)
    user.sees("Kind of pedigree")
    user.types("", "", "", "mouse.ped", "y", 4, "", "", "", "")
    assert user.finishes() == 0 and "-210.71674289" in text("log") and "Kind of" not in text("log")


def test_names_are_echoed_and_a_fault_in_the_data_keeps_the_answers(mouse):
    good = "id sire dam gen sex size litter age weight intake\n" + text("mouse.dat")
    Path("d.txt").write_text(good + "1 2 3\n")
    user = Typist("mtdfprep", "--fit-mean")
    user.types("d.txt", "", 7, 3, 1, "weight")
    user.sees("(1)     (2)     (3)", "age  weight  intake")
    user.types("intake", offered=2)
    user.sees("That is 'intake', column 10")
    user.types(0, 0, 0, "id", "", "n", 0)
    user.sees("line 286", "run: mtdfprep --fit-mean < mtdfprep-answers.txt")
    assert user.finishes() == 1
    Path("d.txt").write_text(good)
    assert "trait weight is column 10 (intake)" in prep(Path("mtdfprep-answers.txt"), "--fit-mean").out
