"""The mtdfnrm command and its flags."""

from collections.abc import Sequence

from common.flags import (
    add_genomic_flags,
    add_table_flags,
    add_unknown_flag,
    argument_parser,
    parse_flags,
    take_genomic_keys,
)
from common.genotypes.settings import OF_G, OF_H, OF_READING, GenomicSettings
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
    add_genomic_flags(parser, "to write H-inverse as MTDF44", OF_READING, OF_G, OF_H)
    parser.add_argument(
        "--metafounders",
        metavar="FILE|estimate",
        help="relate the genetic groups by this matrix gamma, or by one that is estimated from the genotypes",
    )
    options = parse_flags(parser, arguments)
    options.genomic = take_genomic_keys(vars(options))
    needs_genotypes = GenomicSettings(**options.genomic) != GenomicSettings() or options.metafounders == "estimate"
    if options.genotypes is None and needs_genotypes:
        parser.error("these flags need --genotypes FILE")
    return run_program("mtdfnrm", lambda: run(options))
