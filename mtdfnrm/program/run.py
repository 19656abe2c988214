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
        from mtdfnrm.genotypes.reading import genotype_files

        named = [value for value in options.genomic.values() if isinstance(value, Path)]
        named += [Path(options.metafounders)] if options.metafounders else []
        return [answers.file, *named, *(file for path in options.genotypes or () for file in genotype_files(path))]

    with conversation("mtdfnrm", partial(questions.ask, options=reading), options, inputs_of) as (answers, _):
        from common.kernels.compiling import compiling_announced
        from mtdfnrm.program.writing import build_and_write

        with compiling_announced(say):
            build_and_write(answers, reading, options)
