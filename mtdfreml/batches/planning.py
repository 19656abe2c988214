"""From the keys to the jobs, and to the mark by which a job's result is known again."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from common.design import Role
from common.errors import ModelError, UserError, nearest
from common.files.stored import fingerprint
from common.kinship import Relative
from common.roles import BY_NAME, BY_PEDIGREE, named_relative
from mtdfprep.model import Shape, Term
from mtdfprep.strings.syntax import parse
from mtdfreml.batches.jobs import Job, Shared
from mtdfreml.building import Inputs, design_from
from mtdfreml.keys import Options
from mtdfreml.observing import Listener
from mtdfreml.results.identity import structure_fingerprint
from mtdfreml.starting.given import given_values
from mtdfreml.starting.space import starting

EDITION = "1.0.0"  # of the marks; it stays when the version moves on, so that kept results are still found
OF_A_FIT = (
    *("model", "weights", "residual_by", "hold", "drop_incomplete", "search", "restart", "rounds", "criterion"),
    *("likelihood", "seed", "mc_error", "subsets", "solver", "engine", "tolerance", "max_iterations", "relaxation"),
)


def kind_of(options: Options) -> str:
    validates = bool(options.folds or options.fold_by or options.born_from)
    if options.pairs and (validates or options.models):
        raise ModelError("pairs cannot be combined with models or cross-validation. Run them as two batches.")
    if options.folds and options.born_from:
        raise ModelError("folds and born_from are two ways to validate. Give one of them.")
    return "validation" if validates else "pairs" if options.pairs else "models" if options.models else "traits"


def analyses_of(options: Options) -> list[Options]:
    """The whole models, with no key that names a file."""
    keys = {key: getattr(options, key) for key in OF_A_FIT}
    start = given_values(options.start, options.start_values)
    plain = Options("fit", start=start, checkpoint=False, threads=1, pev=False, **keys)
    return [replace(plain, model=model) for model in options.models] or [plain]


def jobs_of(kind: str, analyses: Sequence[Options], shared: Shared, listener: Listener) -> list[Job]:
    if kind in ("traits", "pairs"):
        return list(_of_traits(analyses[0], shared.inputs, 1 + (kind == "pairs"), listener))
    _check_matrices(analyses, shared.inputs)
    folds = [] if shared.folds is None else np.unique(shared.folds[shared.folds >= 0]).tolist()
    return [
        Job(f"model {number}" + ("" if fold is None else f", fold {fold + 1}"), one, fold)
        for number, one in enumerate(analyses, 1)
        for fold in (None, *folds)
    ]


def _check_matrices(analyses: Sequence[Options], inputs: Inputs) -> None:
    known = set()
    for one in analyses:
        try:
            known |= {term.matrix for term in inputs.bound(one)[0].terms if term.matrix}
        except UserError:
            return
    bare = {"".join(name.split()) + end for name in known for end in ("", "correlation")}
    start = given_values(analyses[0].start)
    for name in (*(() if start.facts else start.matrices), *analyses[0].hold):
        if "".join(str(name).split()) not in bare and not str(name).startswith("residual"):
            raise ModelError(f"start or hold: no model has a matrix '{name}'. {nearest(str(name), known, 'matrices')}")


def _of_traits(whole: Options, inputs: Inputs, size: int, listener: Listener) -> Iterator[Job]:
    """Each takes its rows of `start` and `hold`, which are those of the whole model."""
    equations, first = parse(whole.model), None
    if len(equations) < size:
        raise ModelError("pairs need a model with at least two traits. Separate their equations by ;")
    if given_values(whole.start).matrices or whole.hold:
        first = starting(design_from(inputs.copy(), whole, Listener(warns_on_screen=True)).design, whole, listener.warn)
    for traits in combinations(range(len(equations)), size):
        names, start, hold = [equations[k].trait.text for k in traits], {}, {}
        for name in first.given if first else ():
            assert first is not None
            space, layout = first.stated, first.stated.layout[name]
            rows = (
                [0, 1] if layout.role is Role.CORRELATION else [k for k, t in enumerate(layout.traits) if t in traits]
            )
            matrix = space.start[name][np.ix_(rows, rows)]
            start[name] = float(matrix[0, 1]) if layout.role is Role.CORRELATION else matrix.tolist()
            held = (layout.elements[position - 1] for position in space.held.get(name, ()))
            hold[name] = [[rows.index(i) + 1, rows.index(j) + 1] for i, j in held if i in rows and j in rows]
        own = whole.weights
        weights = {name: column for name, column in own.items() if name in names} if isinstance(own, Mapping) else own
        model = "; ".join(equations[k].text for k in traits)
        yield Job(", ".join(names), replace(whole, model=model, start=start, hold=hold, weights=weights))


def marks_of(jobs: Sequence[Job], shared: Shared) -> list[str]:
    """Each covers the job's keys, and the columns and structures that its model uses."""
    inputs, table = shared.inputs, shared.inputs.table

    @cache
    def of_column(column: int, is_real: bool) -> str:
        parts = [table.reals[column]] if is_real else [table.labels[column].numbers, table.labels[column].spelled]
        return fingerprint(table.header[column], *parts)

    of_structure = {
        key: fingerprint(structure_fingerprint(own), own.levels.numbers, own.levels.spelled, str(own.groups))
        for key, (own, _) in inputs.related.items()
    }

    def mark(job: Job) -> str:
        start = given_values(job.options.start)
        with np.printoptions(precision=17, threshold=10**9):
            parts = [
                EDITION,
                repr([*(getattr(job.options, key) for key in OF_A_FIT), dict(start.matrices)]),
                str(job.fold),
            ]
        parts += [repr(start.labels)] * bool(start.labels and job.options.hold)
        try:
            bound, model = inputs.bound(job.options)
        except UserError:
            return fingerprint(*parts)
        parts += [of_column(k, False) for k in sorted(model.label_columns)]
        parts += [of_column(k, True) for k in sorted(model.real_columns)]
        parts += [of_structure.get(pair, "") for pair in bound.relations.items()]
        parts += _corrections(bound.terms, table.header)
        return fingerprint(*parts, table.lines, np.zeros(0) if shared.folds is None else shared.folds)

    return [mark(job) for job in jobs]


def _corrections(terms: Sequence[Term], header: Sequence[str]) -> Iterator[str]:
    """Marks apart the models whose results a release with the same EDITION may have kept wrong."""
    for term in terms:
        if term.matrix and any(one.shape is Shape.AS_IT_STANDS or one.limits for one in term.regressors):
            yield "conditioned"
        if (part := term.part) and part.reason not in ("", BY_NAME, BY_PEDIGREE):
            yield part.reason
        if part and (named_relative(header[term.classes[0]]) or Relative.ANIMAL) is not part.relative:
            yield part.relative.value
        if part and not part.is_direct and part.relative is not Relative.DAM:
            yield "related"
