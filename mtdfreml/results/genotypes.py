"""The quality of the genotypes, and the metafounders, as tables."""

from typing import TYPE_CHECKING, Any

import numpy as np

from common.design import Design
from common.structures.parents import usual_scale
from common.tidy import Tidy

if TYPE_CHECKING:
    from mtdfnrm.genotypes.quality import Quality

PROBLEM_COLUMNS = ("ID", "problem", "other_ID", "value")
GAMMA_COLUMNS = ("row", "column", "value")


def dropped_marker_table(quality: "Quality | None") -> Tidy:
    return Tidy.of_rows(("marker", "cause"), quality.dropped if quality else [])


def problem_table(quality: "Quality | None") -> Tidy:
    """Doubtful samples, and animals that are in only one of the files."""
    if quality is None:
        return Tidy.of_rows(PROBLEM_COLUMNS, [])
    unmatched = [(animal, what, "", np.nan) for what, ids in quality.unmatched.items() for animal in ids.as_typed()]
    return Tidy.of_rows(PROBLEM_COLUMNS, [*quality.problems, *unmatched])


def metafounder_facts(design: Design) -> dict[str, Any] | None:
    for structure in design.structures:
        if structure.parents and (gamma := structure.parents.gamma) is not None:
            names = structure.levels.take(slice(len(gamma))).as_typed()
            return {"names": names, "gamma": gamma.round(12).tolist(), "usual_scale": usual_scale(gamma)}
    return None


def gamma_table(design: Design) -> Tidy:
    """Lists one triangle as triplets, which `metafounders` reads."""
    facts = metafounder_facts(design) or {"names": [], "gamma": []}
    pairs = ((i, j) for i in range(len(facts["names"])) for j in range(i + 1))
    return Tidy.of_rows(GAMMA_COLUMNS, [(facts["names"][i], facts["names"][j], facts["gamma"][i][j]) for i, j in pairs])
