"""Answers from a pipe, and from a real pseudo-terminal."""

import os
from pathlib import Path

import pytest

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
    def __init__(self, program, *flags):
        pexpect = pytest.importorskip("pexpect")
        executable, *arguments = command(program)
        environment = os.environ | {"TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"}
        self.child = pexpect.spawn(executable, [*arguments, *flags], env=environment, encoding="utf-8", timeout=120)
        self.child.delaybeforesend, self.end = None, pexpect.EOF

    def sees(self, *texts):
        for expected in texts:
            self.child.expect_exact(expected)

    def types(self, *lines):
        for line in lines:
            self.child.expect_exact("\x1b[?2004h")  # prompt_toolkit has taken the terminal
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
    user.types(41615, "", "nothing.ped")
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
