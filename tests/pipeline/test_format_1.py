"""Files and answers stored in format 1 must open and continue in every release. Never regenerate `format_1/`."""

import shutil
from pathlib import Path

import pytest

from tests.programs import ROOT, continuation, run, run_answers, text

STORED = ROOT / "tests" / "format_1"
MAXIMUM = 99.9489361  # by the dense formulas, for the study that the files were made from


@pytest.fixture(autouse=True)
def stored_files(folder):
    shutil.copytree(STORED, folder, dirs_exist_ok=True)


def test_a_stored_simplex_continues_to_the_maximum():
    result = run(continuation(then=(1e-12, 5000)))
    assert result["minus2logL"] == pytest.approx(MAXIMUM, abs=1e-4) and "WARNING" not in result["screen"]
    assert text("MTDF68").startswith(text(STORED / "MTDF68")) and "read from IUN58" in text("MTDF76")


def test_stored_answers_restart():
    first = run(Path("MTDF4"))["minus2logL"]
    assert run(continuation(), "--search", "ai")["minus2logL"] == pytest.approx(MAXIMUM, abs=1e-6) and first > MAXIMUM


def test_stored_text_levels_come_back():
    run(run_answers({"G": [[1]], "C": [[1]], "R": [[1]]}, 2), "--solver", "pcg")
    assert "Höfn" in text("MTDF77")
