"""Starting values as they were given, with all that is known of what they mean."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mtdfreml.results.stored import read_result


class Estimates(dict[str, Any]):
    """Matrices by name. They remember their labels, so that as a `start` they are not matched by position."""

    def __init__(self, matrices: Mapping[str, Any], facts: Mapping[str, Any]) -> None:
        super().__init__(matrices)
        self.facts = facts

    def copy(self) -> "Estimates":
        return Estimates(self, self.facts)


@dataclass(frozen=True)
class Given:
    matrices: Mapping[str, Any]
    name: str = "start"  # for messages
    labels: Mapping[str, list[str]] = field(default_factory=dict)  # of those matrices that have any
    facts: Mapping[str, Any] = field(default_factory=dict)  # the JSON that they came from
    may_have_more: bool = False  # matrices than the model, as in a batch

    @property
    def meanings(self) -> dict[str, Any]:
        """Empty in the files of releases that wrote none. A batch has them with its analyses."""
        joined: dict[str, Any] = {}
        for fit in self.facts.get("analyses") or [self.facts]:
            for part, table in fit.get("meanings", {}).items():
                joined[part] = joined.get(part, {}) | table
        return joined

    @property
    def is_of_mtdfrun(self) -> bool:
        return "G" in self.labels and "R" in self.labels


def given_values(start: Any, overrides: Mapping[str, Any] | None = None) -> Given:
    """`overrides` are single matrices, in the model's order."""
    given = _as_given(start)
    if not overrides:
        return given
    replaced = {"".join(name.split()) for name in overrides}
    matrices = {name: matrix for name, matrix in given.matrices.items() if "".join(str(name).split()) not in replaced}
    return replace(
        given, matrices={**matrices, **overrides}, labels={n: v for n, v in given.labels.items() if n in matrices}
    )


def _as_given(start: Any) -> Given:
    if isinstance(start, Given):
        return start
    if isinstance(start, Estimates):
        return Given(start, "the earlier result", _labels(start, start.facts["labels"]), start.facts)
    if isinstance(start, Mapping) and not {"format", "estimates"} <= start.keys():
        return Given(start, labels=_labels(start, {}))
    stored = read_result(start) if isinstance(start, Path) else start if isinstance(start, Mapping) else start.to_dict()
    name = str(start) if isinstance(start, Path) else "the earlier result"
    labels = _labels(stored["estimates"], stored.get("labels", {}))
    return Given({**stored["estimates"], **parameters_in(stored)}, name, labels, stored)


def parameters_in(stored: Mapping[str, Any]) -> dict[str, float]:
    """Returns the structures' parameters in the JSON of a fit. Release 2ac581d wrote only `autocorrelations`."""
    entries = {f"{name} correlation": entry for name, entry in stored.get("autocorrelations", {}).items()}
    return {name: entry["estimate"] for name, entry in (entries | stored.get("structure_parameters", {})).items()}


def _labels(matrices: Mapping[str, Any], known: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """A data frame has its own, if the same words stand above it and beside it."""
    chosen = {name: known[name] for name in matrices if name in known}
    for name, matrix in matrices.items():
        side, top = (list(axis) for axis in axes) if len(axes := getattr(matrix, "axes", ())) == 2 else ([], [])
        if top and all(isinstance(label, str) for label in top) and (side == top or side == list(range(len(top)))):
            chosen[name] = top
    return chosen
