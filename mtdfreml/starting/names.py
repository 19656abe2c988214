"""Finds the matrices and parameters that a key names."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from common.design import Design
from common.errors import ModelError, nearest
from common.table.look_alikes import spelled_among
from mtdfprep.covariances import RESIDUAL

FURTHER_ARGUMENT = re.compile(r""",([-+.\d]+(e[-+]?\d+)?|"[^"]*"|'[^']*'|inverse)(?=[,)])""")


def name_among(name: object, known: Iterable[str]) -> str | None:
    """Blanks do not matter, and nor do a factor's further arguments where no other name differs by those alone."""
    typed, bare = "".join(str(name).split()), {"".join(candidate.split()): candidate for candidate in known}
    if (exact := bare.get(spelled_among(typed, bare))) is not None:
        return exact
    alike = [
        full_name
        for text, full_name in bare.items()
        if FURTHER_ARGUMENT.sub("", text) == FURTHER_ARGUMENT.sub("", typed)
    ]
    return alike[0] if len(alike) == 1 and not alike[0].startswith(RESIDUAL) else None


def names_of(design: Design) -> list[str]:
    return [*design.covariances, *design.structure_parameters]


def by_matrix(design: Design, given: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Returns the values under the model's own names. `residual` stands for every residual matrix that is not named."""
    values: dict[str, Any] = {}
    for name, value in sorted(given.items(), key=lambda item: item[0] != RESIDUAL):
        if name == RESIDUAL:
            values |= dict.fromkeys(design.residuals, value)
        elif (known := name_among(name, names_of(design))) is not None:
            values[known] = value
        else:
            raise ModelError(
                f"{key}: the model has no matrix '{name}'. {nearest(str(name), names_of(design), 'matrices')}"
            )
    return values


def known_to(design: Design, given: Mapping[str, Any]) -> dict[str, Any]:
    """Leaves out the names that only other models of a batch have."""
    return {name: value for name, value in given.items() if name_among(name, [*names_of(design), RESIDUAL])}
