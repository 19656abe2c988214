"""Compiles the usual kernels during `pip install`, by running small analyses, so that a first run need not wait.

If that fails, or the code is later run on another kind of processor, kernels are compiled when first used.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools.command.build_py import build_py

SECONDS = 300
PROGRAM = "import sys; from {}.cli import main; sys.exit(main())"
MODEL = "y = sex + cov(age) + animal(id)"
FIT = ["mtdfreml", "fit", "--data", "data.csv", "--pedigree", "data.csv"]
EXERCISES = (
    [[*FIT, MODEL], [*FIT, f"{MODEL} + iid(dam); z = sex + animal(id)", "--csv", "tables"]],
    [
        ["mtdfnrm", "pedigree.nrm"],
        ["mtdfprep", "one-trait.prep"],
        [*FIT, MODEL, "--search", "method-r", "--subsets", "2"],
        ["mtdfrun", "--search", "ai", "--pev", "one-trait.run"],
    ],
)


class BuildWithKernels(build_py):
    def run(self) -> None:
        super().run()
        root = Path.cwd() if self.editable_mode else Path(self.build_lib).resolve()
        try:
            with tempfile.TemporaryDirectory() as scratch:
                _compile(root, Path(scratch))
        except (OSError, subprocess.SubprocessError) as problem:
            print(f"The kernels are left to be compiled on first use: {problem}")


def _compile(root: Path, scratch: Path) -> None:
    if Path("mouse_data").is_dir():
        shutil.copytree("mouse_data", scratch, dirs_exist_ok=True)
    lines = (
        f"{k},{k // 10 * 2},{k // 20 * 2 + 1 if k > 19 else 0},{k % 2},{k * 7 % 11},{k * k % 23},{k**3 % 19}"
        for k in range(1, 200)
    )
    (scratch / "data.csv").write_text("\n".join(["id,sire,dam,sex,age,y,z", *lines]))
    path = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"}

    def exercise(commands: list[list[str]]) -> None:
        for program, *arguments in commands:
            answers = b"" if program == "mtdfreml" else (scratch / arguments.pop()).read_bytes()
            command = [sys.executable, "-c", PROGRAM.format(program), *arguments]
            subprocess.run(command, input=answers, cwd=scratch, env=environment, capture_output=True, timeout=SECONDS)

    installed = root / "common" / "kernels" / "installed"
    try:
        with ThreadPoolExecutor() as pool:
            list(pool.map(exercise, EXERCISES))
    finally:
        installed.mkdir(exist_ok=True)
        for entry in scratch.rglob("*.kernel"):
            shutil.copy(entry, installed)
