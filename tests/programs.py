"""Runs the three programs inside the test process, and reads their reports."""

import contextlib
import csv
import io
import json
import re
import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"


@dataclass
class Done:
    status: int
    out: str
    err: str


def attempt(program, answers, *flags):
    """`answers` is a list of lines, a path or bytes."""
    if isinstance(answers, Path):
        answers = answers.read_bytes()
    elif not isinstance(answers, bytes):
        answers = "".join(f"{line}\n" for line in answers).encode()
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(answers))),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        status = import_module(f"{program}.cli").main(list(map(str, flags)))
    return Done(status, out.getvalue(), err.getvalue())


def succeed(program, answers, *flags):
    done = attempt(program, answers, *flags)
    assert done.status == 0, done.err
    return done


def refused(program, answers, *flags):
    done = attempt(program, answers, *flags)
    assert done.status == 1, done.out
    return done.err


def nrm(answers, *flags):
    return succeed("mtdfnrm", answers, *flags)


def prep(answers, *flags):
    return succeed("mtdfprep", answers, *flags)


def run(answers, *flags):
    """The JSON of the run, with what was printed as `screen`."""
    done = succeed("mtdfrun", answers, "--json", "result.json", *flags)
    return json.loads(Path("result.json").read_text()) | {"screen": done.out + done.err}


def command(program):
    """For tests that need a real process."""
    start = f"import sys; sys.path.insert(0, {str(ROOT)!r}); from {program}.cli import main; sys.exit(main())"
    return [sys.executable, "-c", start]


def text(name):
    return Path(name).read_text(encoding="utf-8")


def lines_of(name):
    return text(name).splitlines()


def value_after(label, name):
    return float(re.search(rf"{re.escape(label)}\s*=\s*(\S+)", text(name))[1])


def csv_rows(name):
    with open(name, encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def numbered_files():
    return {path.name: path.read_bytes() for path in Path().glob("MTDF*")}


def pedigree_answers(file="p.txt", kind=0, maximum=10**17, minimum=0, fields=3, groups=0):
    return [kind, maximum, minimum, file, 1, fields, 1, 2, 3, groups]


def matrix_answers(matrix, held=()):
    """`held` is None where that question is not asked."""
    upper = [matrix[i][j] for i in range(len(matrix)) for j in range(i, len(matrix))]
    entries = [f"{k} {float(value)!r}" for k, value in enumerate(upper, 1) if value]
    return [*entries, "0 0", 1, *([] if held is None else [len(held), *held])]


def run_answers(matrices, option=1, held=None, constraints=(), reordered=0, criterion=1e-9, rounds=5000, requests=()):
    answers = ["A test", "*", 0, option, len(constraints), *constraints, reordered]
    for name in "GCR":
        if name in matrices:
            answers += matrix_answers(matrices[name], (held or {}).get(name, ()) if option == 1 else None)
    answers += [1, 1, 1] + [1, 1] * ("C" in matrices)
    return answers + ([criterion, rounds] if option == 1 else list(requests))


def continuation(option=1, uncorrelated=True, then=(1e-9, 5000)):
    return ["Going on", "*", 1, option, 1, 1, 1, *[1, 1] * uncorrelated, *then]


def contrast_requests(*contrasts):
    """Each contrast maps equation numbers to coefficients."""
    asked = [part for one in contrasts for part in (1, len(one), *(f"{k} {c}" for k, c in one.items()))]
    return [0, *asked, 0, 0, 0]
