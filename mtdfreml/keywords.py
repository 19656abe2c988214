"""The types of the keyword arguments, for editors and type checkers. A test holds them to `keys.py`."""

from collections.abc import Mapping
from typing import Any, TypedDict

from mtdfreml.keys import FileName


class PedigreeKeys(TypedDict, total=False):
    columns: str | list[str]
    missing: float | str | list[float | str]
    encoding: str
    sheet: str | int
    pedigree_sheet: str | int
    decimal: str
    row_names: str
    pedigree_columns: str | list[str]
    maternal_grandsire: bool
    sex: str
    birth: str
    unknown: float | str | list[float | str]
    groups: int
    group_years: int | list[int]
    prune: bool
    generations: int
    add_founders: bool
    drop_incomplete: bool
    json: FileName


class Keys(PedigreeKeys, total=False):
    description: str
    genotypes: Any
    genomic: Mapping[str, Any]
    metafounders: Any
    matrices: Mapping[str, Any]
    add_dams: bool
    inbreeding: bool
    weights: str | Mapping[str, str]
    residual_by: str
    residual_structure: str
    intercept: bool
    form: Mapping[str, str]
    role: Mapping[str, str]
    random_groups: str
    start: Any
    hold: Mapping[str, Any] | list[str]
    thresholds: str | list[str]
    prior: Mapping[str, Mapping[str, Any]]
    sampler: str
    chains: int
    iterations: int
    burn_in: int
    thin: int
    seed: int
    method: str
    solutions_from: Any
    search: str
    likelihood: str
    mc_error: float
    subsets: int
    restart: bool
    rounds: int
    criterion: float
    checkpoint: FileName | bool
    solver: str
    engine: str
    relaxation: float
    tolerance: float
    max_iterations: int
    threads: int
    memory: float
    pairs: bool
    models: list[str]
    folds: int
    fold_by: str
    born_from: int | str
    workers: int
    scheduler: Any
    pev: bool
    marker_effects: bool
    wald: bool
    contrasts: list[str]
    functions: Mapping[str, str]
    against: Any
    at: Mapping[str, list[float]]
    total: Mapping[str, tuple[float, float] | list[float]]
    csv: FileName
    report: FileName
    answers: FileName
    verbose: bool
