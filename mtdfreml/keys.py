"""The keys of a model file, which are also the keyword arguments and the flags. Nothing here loads NumPy."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict

from common import flags, limits
from common.errors import DataError, ModelError, nearest
from common.table.options import DECIMAL_MARKS, ROW_NAMES
from common.text import to_utf8
from mtdfreml import values
from mtdfreml.values import Check

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FileName = str | PathLike[str]
ONE_REML, SAMPLE, BATCH = ("fit", "solve"), ("sample",), ("batch",)
REML, ONE, ON_WORKERS = (*ONE_REML, *BATCH), (*ONE_REML, *SAMPLE), (*SAMPLE, *BATCH)
ANALYSES = (*REML, *SAMPLE)
ALL = (*ANALYSES, "pedigree")
WITH_GENOTYPES = (*ANALYSES, "predict")
INPUT, OUTPUT = "input", "output"
DEEP_KEY = re.compile(r"""(?:\. ?[\w"'-]{1,50} ?){100}""")


def _key(check: Check, default: Any = None, verbs: tuple[str, ...] = ANALYSES, file: str = "") -> Any:
    """`file` says whether the paths in its value are read or written."""
    metadata = {"check": check, "verbs": verbs, "file": file}
    return (
        field(default_factory=dict, metadata=metadata) if default == {} else field(default=default, metadata=metadata)
    )


@dataclass(frozen=True)
class Options:
    """Checked, with paths that hold from the working folder. docs/models-by-name.md explains each."""

    verb: str
    file: Path | None = None  # the model file
    start_values: Mapping[str, Any] = field(default_factory=dict)  # single matrices from flags, which override `start`
    model: str = _key(values.text, "", file=INPUT)
    description: tuple[str, ...] = _key(values.lines, ())
    data: Any = _key(values.table, verbs=ALL, file=INPUT)
    pedigree: Any = _key(values.table, verbs=ALL, file=INPUT)
    genotypes: Any = _key(values.table, verbs=WITH_GENOTYPES, file=INPUT)
    effects: Any = _key(values.table, verbs=("predict",), file=INPUT)
    genomic: Mapping[str, Any] = _key(values.genomic, {}, file=INPUT)
    matrices: Mapping[str, Any] = _key(values.mapping(values.table), {}, file=INPUT)
    columns: tuple[str, ...] = _key(values.names, (), ALL)
    missing: tuple[str, ...] = _key(values.codes, (), ALL)
    encoding: str = _key(values.encoding, "cp1252", (*ALL, "predict"))
    sheet: str | None = _key(values.label, verbs=ALL)
    pedigree_sheet: str | None = _key(values.label, verbs=ALL)
    decimal: str | None = _key(values.one_of(DECIMAL_MARKS), verbs=ALL)
    row_names: str | None = _key(values.one_of(ROW_NAMES), verbs=ALL)

    pedigree_columns: tuple[str, ...] = _key(values.names, (), ALL)
    maternal_grandsire: bool | None = _key(values.yes_no, verbs=ALL)
    sex: str | None = _key(values.text, verbs=ALL)
    birth: str | None = _key(values.text, verbs=ALL)
    unknown: tuple[str, ...] = _key(values.codes, (), ALL)
    groups: int = _key(values.whole(0, 1_000_000), 0, ALL)
    group_years: int | tuple[int, ...] | None = _key(values.years, verbs=ALL)
    prune: bool = _key(values.yes_no, False, ALL)
    generations: int | None = _key(values.whole(0), verbs=ALL)
    add_founders: bool = _key(values.yes_no, False, ALL)
    add_dams: bool = _key(values.yes_no, False)
    drop_incomplete: bool = _key(values.yes_no, False, ALL)
    inbreeding: bool = _key(values.yes_no, True)
    ids: tuple[str, ...] = _key(values.names, (), ("pedigree",))
    output: Path | None = _key(values.path, verbs=("pedigree", "predict"), file=OUTPUT)

    weights: str | Mapping[str, str] | None = _key(values.text_or_mapping)
    residual_by: str | None = _key(values.text)
    start: Any = _key(values.start, {}, file=INPUT)
    hold: Mapping[str, Any] = _key(values.held, {})

    thresholds: tuple[str, ...] = _key(values.names, ())
    prior: Mapping[str, Any] = _key(values.mapping(lambda value, _: value), {}, SAMPLE)
    sampler: str = _key(values.one_of(flags.SAMPLERS), "auto", SAMPLE)
    chains: int = _key(values.whole(1, 64), 4, SAMPLE)
    iterations: int | None = _key(values.whole(1), verbs=SAMPLE)
    burn_in: int | None = _key(values.whole(0), verbs=SAMPLE)
    thin: int | None = _key(values.whole(1), verbs=SAMPLE)
    seed: int | None = _key(values.whole(0, 2**63 - 1))

    search: str = _key(values.one_of(flags.SEARCHES), "ai", REML)
    likelihood: str = _key(values.one_of(flags.LIKELIHOODS), "reml", REML)
    mc_error: float | None = _key(values.between(*flags.MC_ERRORS), verbs=REML)
    subsets: int | None = _key(values.whole(*flags.SUBSETS), verbs=REML)
    restart: bool = _key(values.yes_no, False, REML)
    rounds: int | None = _key(values.whole(0), verbs=REML)
    criterion: float = _key(values.positive, 1e-8, REML)
    checkpoint: Path | bool = _key(values.path_or_yes_no, True, file=OUTPUT)
    solver: str = _key(values.one_of(flags.SOLVERS), "direct", REML)
    engine: str = _key(values.one_of(flags.ENGINES), "auto")
    relaxation: float | None = _key(values.between(0, 2), verbs=REML)
    tolerance: float = _key(values.positive, flags.TOLERANCE, REML)
    max_iterations: int | None = _key(values.whole(1))
    threads: int | None = _key(values.whole(1, 4096), verbs=WITH_GENOTYPES)
    memory: float | None = _key(values.positive, verbs=WITH_GENOTYPES)

    pairs: bool = _key(values.yes_no, False, BATCH)
    models: tuple[str, ...] = _key(values.texts, (), BATCH)
    folds: int | None = _key(values.whole(2, 10_000), verbs=BATCH)
    fold_by: str | None = _key(values.text, verbs=BATCH)
    born_from: str | None = _key(values.date, verbs=BATCH)
    workers: int | None = _key(values.whole(1, 4096), verbs=ON_WORKERS)
    scheduler: Any = _key(values.scheduler, verbs=ON_WORKERS)

    pev: bool | None = _key(values.yes_no, verbs=ONE_REML)
    marker_effects: bool | None = _key(values.yes_no, verbs=ONE)
    wald: bool | None = _key(values.yes_no, verbs=ONE_REML)
    contrasts: tuple[str, ...] = _key(values.texts, (), ONE_REML)
    functions: Mapping[str, str] = _key(values.mapping(values.text), {}, ONE)
    against: Any = _key(values.table, verbs=ONE_REML, file=INPUT)
    at: Mapping[str, tuple[float, ...]] = _key(values.mapping(values.numbers), {}, ONE)
    total: Mapping[str, tuple[float, ...]] = _key(values.mapping(values.span), {}, ONE)
    json: Path | None = _key(values.path, verbs=ALL, file=OUTPUT)
    csv: Path | None = _key(values.path, file=OUTPUT)
    report: Path | None = _key(values.path, verbs=ONE, file=OUTPUT)
    answers: Path | None = _key(values.path, verbs=ONE_REML, file=OUTPUT)
    verbose: bool = _key(values.yes_no, False)

    @property
    def factors(self) -> bool:
        """Else it iterates on the data."""
        return self.solver == "direct" and not (self.verb != "solve" and self.search in flags.ON_DATA)

    def path_of(self, name: str) -> Path:
        """Of a file that the model string names."""
        return (self.file.parent if self.file else Path()) / os.path.expanduser(name)

    def without_objects(self) -> "Options":
        """For a result to keep: frames, earlier results and a cluster's client are left out."""
        held = ("data", "pedigree", "genotypes", "start", "against", "scheduler")
        paths = {key: one if isinstance(one := getattr(self, key), Path) else None for key in held}
        matrices = {name: one if isinstance(one, Path) else None for name, one in self.matrices.items()}
        return replace(self, **paths, matrices=matrices)  # type: ignore[arg-type]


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
    matrices: Mapping[str, Any]
    add_dams: bool
    inbreeding: bool
    weights: str | Mapping[str, str]
    residual_by: str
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


KEYS = {one.name: one.metadata for one in fields(Options) if one.metadata}


def options_of(verb: str, model: FileName | None, given: Mapping[str, Any]) -> Options:
    """`model` is a string or a model file, whose keys those given override. A file may hold keys of other verbs."""
    found: dict[str, Any] = {}
    if model is not None and _names_a_file(model):
        path = Path(model).expanduser()
        found = _checked(_read_model_file(path), verb, path) | {"file": path}
    elif model is not None:
        given = {**given, "model": model}
    own = _checked({key: value for key, value in given.items() if value is not None}, verb, None)
    return Options(verb, **found | own | {"genomic": found.get("genomic", {}) | own.get("genomic", {})})


def _names_a_file(model: object) -> bool:
    if not isinstance(model, str):
        return isinstance(model, PathLike)
    return model.lower().endswith(".toml") or ("=" not in model and os.path.isfile(model))


def _read_model_file(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > limits.MODEL_FILE_BYTES:
            raise ModelError(
                f"{path} is above the limit of {limits.MODEL_FILE_BYTES} bytes for a model file. Name another."
            )
        if DEEP_KEY.search(text := to_utf8(path.read_bytes(), str(path))[0].decode()):
            raise RecursionError  # its time would grow with the square of its parts
        return tomllib.loads(text)
    except OSError as problem:
        raise DataError(
            f"{path}: {problem.strerror}. Give a model file, or a model such as 'y = sex + animal(id)'."
        ) from None
    except RecursionError:
        raise ModelError(
            f"{path} nests its brackets or keys too deeply. A matrix needs two: [[1, 0], [0, 1]]."
        ) from None
    except tomllib.TOMLDecodeError as problem:
        raise ModelError(
            f'{path} is not valid TOML: {problem}. Put text, and names such as "iid(dam)", in quotes; '
            "write the backslashes of a path as /."
        ) from None


def _checked(given: Mapping[str, Any], verb: str, file: Path | None) -> dict[str, Any]:
    where, found = f"{file}: " if file else "", {}
    for key, value in given.items():
        if key not in KEYS:
            known = [name for name, one in KEYS.items() if verb in one["verbs"]]
            hint = "Put it in the table genomic." if key in values.GENOMIC else nearest(key, known, "keys")
            raise ModelError(f"{where}there is no key '{key}'. {hint}")
        if verb not in KEYS[key]["verbs"]:
            if file is None:
                raise ModelError(f"'{key}' does not apply to {verb}. Leave it out.")
            continue
        try:
            found[key] = KEYS[key]["check"](value, file.parent if file else Path())
        except ValueError as problem:
            shown = repr(value)[:60] if isinstance(value, str | int | float | list | tuple) else type(value).__name__
            raise ModelError(f"{where}{key} cannot be {shown}. Give {problem}.") from None
    return found
