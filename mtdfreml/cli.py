"""The mtdfreml command."""

from collections.abc import Sequence
from dataclasses import replace

from common.flags import take_genomic_keys
from common.machine.resources import share_cores
from common.program import run_command
from mtdfreml.options import options_of
from mtdfreml.program.flags import parser


def main(arguments: Sequence[str] | None = None) -> int:
    given = vars(parser().parse_args(arguments))
    given["genomic"] = take_genomic_keys(given) or None

    def work() -> int:
        start_values, plans_only = given.pop("start_values", {}), given.pop("plan", False)
        options = replace(options_of(given.pop("verb"), given.pop("model", None), given), start_values=start_values)
        share_cores(options.threads)
        from mtdfreml.program.commands import COMMANDS  # loads NumPy, so only once the cores are shared

        return COMMANDS["plan" if plans_only else options.verb](options)

    return run_command("mtdfreml", work)
