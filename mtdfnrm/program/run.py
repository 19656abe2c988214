"""One run of mtdfnrm: the questions, then the work. Numba is loaded only once they are answered."""

import argparse
from functools import partial
from pathlib import Path

from common.dialogue.conversation import conversation
from common.flags import table_options
from common.program import say
from mtdfnrm.program import questions


def run(options: argparse.Namespace) -> None:
    reading = table_options(options)

    def inputs_of(answers: questions.PedigreeAnswers) -> list[Path]:
        from mtdfnrm.genomic.reading import genotype_files

        core = [options.core] if isinstance(options.core, Path) else []
        return [answers.file, *core, *(genotype_files(options.genotypes) if options.genotypes else ())]

    with conversation("mtdfnrm", partial(questions.ask, options=reading), options, inputs_of) as (answers, _):
        from common.kernels.compiling import compiling_announced
        from mtdfnrm.program.writing import build_and_write

        with compiling_announced(say):
            build_and_write(answers, reading, options)
