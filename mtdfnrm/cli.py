"""The mtdfnrm command and its flags."""

from collections.abc import Sequence

from common.flags import add_table_flags, add_unknown_flag, argument_parser, parse_flags
from common.program import run_program
from mtdfnrm.program.run import run


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argument_parser("mtdfnrm", "Recode a pedigree, and compute inbreeding, A-inverse and log|A|.")
    parser.add_argument(
        "--drop-incomplete",
        action="store_true",
        help="leave out, and list in MTDF56, lines without an ID and all lines of an ID with different sets of parents",
    )
    add_unknown_flag(parser)
    add_table_flags(parser)
    options = parse_flags(parser, arguments)
    return run_program("mtdfnrm", lambda: run(options))
