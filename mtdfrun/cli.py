"""The mtdfrun command and its flags."""

from collections.abc import Sequence

from common.flags import (
    MAX_ITERATIONS,
    TOLERANCE,
    add_output_flags,
    add_search_flags,
    add_solver_flags,
    argument_parser,
    parse_flags,
)
from common.machine.resources import share_cores
from common.program import run_program
from mtdfrun.searches import SEARCHES


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argument_parser(
        "mtdfrun",
        "Estimate (co)variances by REML, and solve the mixed model equations. Run mtdfnrm and mtdfprep first.",
    )
    add_search_flags(parser, "the search of option 1", list(SEARCHES), "simplex", "as answered")
    add_output_flags(parser).add_argument(
        "--pev", action="store_true", default=None, help="write PBV, SEP and rTI of all animals to MTDF72"
    )
    add_solver_flags(parser)
    parser.set_defaults(
        solver="direct", engine="auto", tolerance=TOLERANCE, max_iterations=MAX_ITERATIONS, restart=False
    )
    options = parse_flags(parser, arguments)
    options.threads = share_cores(options.threads)

    def work() -> None:
        from mtdfrun.program.run import run  # loads NumPy, so only once the cores are shared

        run(options)

    return run_program("mtdfrun", work)
