"""One run of mtdfnrm: the questions, then the work. Numba is loaded only once they are answered."""

import argparse
from functools import partial

from common.dialogue.conversation import conversation
from common.flags import table_options
from common.program import say
from mtdfnrm.program import questions


def run(options: argparse.Namespace) -> None:
    reading = table_options(options)
    with conversation("mtdfnrm", partial(questions.ask, options=reading), options) as (answers, _):
        from common.kernels.compiling import compiling_announced
        from mtdfnrm.program.writing import build_and_write

        with compiling_announced(say):
            build_and_write(answers, reading, options)
