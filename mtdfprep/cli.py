"""The mtdfprep command and its flags."""

from collections.abc import Sequence

from common.flags import add_table_flags, argument_parser, parse_flags
from common.program import run_program
from mtdfprep.program.run import run


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argument_parser("mtdfprep", "Recode the records for a model, and number its equations. Run mtdfnrm first.")
    parser.add_argument(
        "--drop-incomplete",
        action="store_true",
        help="leave out, and list in MTDF66, records that lack an ID, class or covariate, or are not in the pedigree",
    )
    parser.add_argument("--fit-mean", action="store_true", help="fit a mean to each trait that has no fixed effect")
    add_table_flags(parser)
    options = parse_flags(parser, arguments)
    return run_program("mtdfprep", lambda: run(options))
