"""Each verb as a command, which returns its exit status."""

import sys
from collections.abc import Callable

from common.errors import UserError
from common.files.csv_table import csv_text
from common.kernels.compiling import compiling_announced
from common.program import say
from mtdfreml.keys import Options
from mtdfreml.observing import Listener
from mtdfreml.planning import Planned, PlanningScreen
from mtdfreml.results.pedigree import examine_pedigree
from mtdfreml.results.report import Report
from mtdfreml.results.result import Result
from mtdfreml.running import analyse, screen_on

NOT_CONVERGED = 3


def _aside(text: str) -> None:
    say(text, stream=sys.stderr)


def _listener() -> Listener:
    return Listener(screen_on(sys.stderr), warns_on_screen=True)


def _written(options: Options) -> None:
    paths = options.output, options.json, options.csv, options.report
    if written := [str(path) for path in paths if path]:
        say(f"Written: {', '.join(written)}.")
    if options.answers:
        say(f"In {options.answers}, run: mtdfnrm < mtdfn5.dat && mtdfprep < mtdfp5.dat && mtdfrun < mtdfr5.dat")


def _plan(options: Options) -> int:
    try:
        with compiling_announced(_aside):
            analyse(options, Listener(PlanningScreen(sys.stderr, quiet_seconds=1.0), warns_on_screen=True))
    except Planned as plan:
        say(str(plan))
    return 0


def _analysis(options: Options) -> int:
    def show(report: Report) -> None:
        for note in report.built.notes if options.verbose else ():
            _aside(note)
        say(repr(Result(report)))

    with compiling_announced(_aside):
        report = analyse(options, _listener(), show)
    if report.resumed:
        say(
            f"The {'sampling' if options.verb == 'sample' else 'search'} went on from where an earlier run was stopped."
        )
    if report.is_written:
        _written(options)
    if report.refusal:
        raise report.refusal
    return 0 if report.outcome.is_final else NOT_CONVERGED


def _batch(options: Options) -> int:
    from mtdfreml.batches.running import run_batch

    with compiling_announced(_aside):
        result = run_batch(options, _listener(), lambda outcome: say(repr(outcome)))
    _written(options)
    if result.failed:
        raise UserError(f"{len(result.failed)} of the analyses failed, as said above. The others are complete.")
    return 0 if result.converged else NOT_CONVERGED


def _pedigree(options: Options) -> int:
    with compiling_announced(_aside):
        say(repr(examine_pedigree(options, _listener())))
    _written(options)
    return 0


def _predict(options: Options) -> int:
    from mtdfreml.predicting import predictions

    with compiling_announced(_aside):
        table = predictions(options, _listener())
    if options.output is None:
        say(csv_text(table), end="")
    _written(options)
    return 0


COMMANDS: dict[str, Callable[[Options], int]] = {
    "fit": _analysis,
    "solve": _analysis,
    "plan": _plan,
    "sample": _analysis,
    "batch": _batch,
    "pedigree": _pedigree,
    "predict": _predict,
}
