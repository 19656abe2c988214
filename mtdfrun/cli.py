"""The mtdfrun command."""

import argparse
import time
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

from common.errors import UserError
from common.files.folder import require_writable
from common.machine.resources import share_cores
from common.program import argument_parser, run_program, say


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    options.threads = share_cores(options.threads)
    return run_program("mtdfrun", lambda: _run(options))


def _parser() -> argparse.ArgumentParser:
    parser = argument_parser(
        "mtdfrun",
        "Estimate (co)variances by REML, and solve the mixed model equations. Run mtdfnrm and mtdfprep first.",
    )
    search = parser.add_argument_group("the search of option 1").add_argument
    search("--search", choices=["simplex", "ai", "em", "powell"], help="ai is much the fastest (default: simplex)")
    search("--restart", action="store_true", help="repeat cold restarts until -2 log L stops improving")
    output = parser.add_argument_group("further output").add_argument
    output("--pev", action="store_true", help="write PBV, SEP and rTI of all animals to MTDF72")
    output("--json", type=Path, metavar="FILE", help="write the results for scripts")
    output("--csv", type=Path, metavar="FOLDER", help="write estimates and solutions as tidy tables")
    output("--report", type=Path, metavar="FILE.html", help="write a page with tables and plots (needs matplotlib)")
    solver = parser.add_argument_group("the solver").add_argument
    solver("--solver", choices=["direct", "pcg"], default="direct", help="pcg iterates on the data, for option 2")
    solver("--engine", choices=["auto", "cholmod", "kachman"], default="auto", help="auto is CHOLMOD where installed")
    solver("--tolerance", type=_positive(float), default=1e-10, help="relative residual for pcg (default: 1e-10)")
    solver("--max-iterations", type=_positive(int), default=10_000, metavar="N", help="for pcg (default: 10000)")
    solver("--threads", type=_positive(int), metavar="N", help="cores to use (default: all)")
    solver(
        "--memory", type=_positive(float), metavar="GB", help="memory a factorization may take (default: what is free)"
    )
    return parser


def _positive(kind: type) -> Callable[[str], float]:
    def positive_number(text: str) -> float:
        if not 0 < (value := kind(text)) < 1e12:
            raise ValueError
        return value

    return positive_number


def _run(options: argparse.Namespace) -> None:
    from common.dialogue.conversation import converse
    from mtdfrun.inputs import read_inputs
    from mtdfrun.questions.run import ask

    _check_outputs(options)
    inputs = read_inputs()
    answers, dialogue = converse(lambda dialogue: ask(dialogue, inputs), options)
    started = time.time()
    from common.machine.compiling import compiling_announced
    from mtdfrun.analysis import Analysis
    from mtdfrun.reports.writing import report

    with compiling_announced(say):
        report(Analysis(inputs, answers, options).run(), dialogue, options, started)
    if fault := answers.requests.fault:
        raise UserError(f"{fault}\nThe results asked for above that line have been written.")


def _check_outputs(options: argparse.Namespace) -> None:
    files = [path for path in (options.json, options.report, options.save_answers) if path]
    for path in files:
        require_writable(path)
    if options.csv:
        require_writable(options.csv, is_folder=True)
    if len({path.resolve() for path in [*files, options.csv or Path()]}) <= len(files):
        raise UserError("two flags name the same file. Give each its own.")
    if options.report and find_spec("matplotlib") is None:
        raise UserError("--report needs matplotlib. Install it with: pip install matplotlib")
