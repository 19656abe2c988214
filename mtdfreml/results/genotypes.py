"""The quality of the genotypes, as tables."""

from typing import TYPE_CHECKING

import numpy as np

from common.tidy import Tidy

if TYPE_CHECKING:
    from mtdfnrm.genomic.quality import Quality

PROBLEM_COLUMNS = ("ID", "problem", "other_ID", "value")


def dropped_marker_table(quality: "Quality | None") -> Tidy:
    return Tidy.of_rows(("marker", "cause"), quality.dropped if quality else [])


def problem_table(quality: "Quality | None") -> Tidy:
    """Doubtful samples, and animals that are in only one of the files."""
    if quality is None:
        return Tidy.of_rows(PROBLEM_COLUMNS, [])
    unmatched = [(animal, what, "", np.nan) for what, ids in quality.unmatched.items() for animal in ids.as_typed()]
    return Tidy.of_rows(PROBLEM_COLUMNS, [*quality.problems, *unmatched])
