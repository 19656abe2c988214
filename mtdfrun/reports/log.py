"""MTDF76, the log of the run."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from common.files import names
from common.formatting import clock, elapsed_line, fields, labelled, log_heading, number, warning_lines
from mtdfrun.direct import Direct
from mtdfrun.estimation import Estimation
from mtdfrun.outcome import Outcome, describe_equation
from mtdfrun.pcg.result import Iterated
from mtdfrun.questions.run import Option
from mtdfrun.reports import components, findings
from mtdfrun.search.simplex import Simplex

TITLE = 'PROGRAM "MTDFRUN" - Estimate Covariance Components for MT-IAM'
OPTIONS = {
    Option.ESTIMATE: "iterate for variance components",
    Option.SOLVE: "solutions for MME",
    Option.SAMPLING_VARIANCES: "sampling variances",
    Option.SOLVE_AND_SAMPLING_VARIANCES: "solutions for MME, then sampling variances",
}
SEARCHES = {"simplex": "SIMPLEX", "ai": "AVERAGE INFORMATION", "em": "ACCELERATED EM", "powell": "POWELL'S METHOD"}
FILES = {
    names.RESTART_ANSWERS: '(ascii): Parameter file (IUN5) for "cold" restart',
    names.CHECKPOINT: "(ascii): Last simplex",
    names.ORDERING: "(binary): Reordering",
    names.CONSTRAINTS: "(ascii): Constraints imposed",
    names.LIKELIHOODS: "(ascii): Likelihoods by rounds",
    names.SAMPLING_VARIANCES: "(ascii): Sampling variances if requested",
    names.PREDICTIONS: "(ascii): Predicted BVs and PEVs if requested",
    names.RUN_LOG: "(ascii): Program log file",
    names.FIXED_SOLUTIONS: "(ascii): Solutions for covariates and fixed effects if requested",
    names.ANIMAL_SOLUTIONS: "(ascii): Solutions for trait within animal if requested",
    names.UNCORRELATED_SOLUTIONS: "(ascii): Solutions for independent random effects if requested",
}


def log(outcome: Outcome, written: Iterable[Path], started: float) -> Iterator[str]:
    yield from log_heading(TITLE, started)
    yield from _opening(outcome)
    if outcome.direct:
        yield from _factor_statistics(outcome.direct, outcome.inputs.model.equations)
    if outcome.estimation:
        yield from _search(outcome, outcome.estimation)
    yield from ["", *headline(outcome), "", " Estimates:" if outcome.estimation else " Solutions only for this run:"]
    yield from components.estimate_lines(outcome)
    if outcome.precision:
        yield from components.error_lines(outcome)
    yield from ["", *constraint_lines(outcome), ""]
    done = {
        "Inverse block(s) written to iun67": outcome.blocks,
        "Contrast information written to iun67": outcome.contrasts,
        "PBV, SEP, rTI written to iun72": outcome.predicted,
        "Expectation of solutions written to iun67": outcome.expectations,
    }
    yield from (f" {line}" for line, results in done.items() if results)
    yield from [" Files written:", *(f"   {path} {text}" for path, text in FILES.items() if path in written), ""]
    yield f" The current time is: {time.strftime('%H:%M:%S')}"
    yield f" Total time of analysis: {clock(time.time() - started)}"
    yield elapsed_line(started)


def headline(outcome: Outcome) -> list[str]:
    """The likelihood and what to make of it; the screen shows this too."""
    if outcome.iterated:
        return _iteration(outcome.iterated)
    value, estimation = f" -2 log L = {outcome.minus2logl:.10f}", outcome.estimation
    if estimation is None:
        return [value]
    if isinstance(search := estimation.course.search, Simplex):
        value += f"  ({search.values.argmin() + 1})  Var = {number(search.measure)}"
    return [
        value,
        labelled("No. of parameters", findings.parameter_count(outcome)),
        labelled("AIC", f"{findings.aic(outcome):.6f}"),
        *(f" {line}" for line in findings.verdict(estimation)),
    ]


def constraint_lines(outcome: Outcome) -> list[str]:
    """Also the whole of MTDF59."""
    by_user, automatic = outcome.constraints.by_user, outcome.constraints.automatic
    lines = []
    for heading, equations in (("Constraints", by_user), ("Dependent equations set to zero", automatic)):
        lines.append(f" {len(equations)} {heading}:")
        lines += [f" {k + 1:9d}  {describe_equation(outcome.inputs, k)}" for k in equations]
    return lines


def _opening(outcome: Outcome) -> Iterator[str]:
    answers, space = outcome.answers, outcome.space
    yield from (f"   {line}" for line in answers.description)
    continued = answers.start.checkpoint is not None
    yield from [
        "",
        " Continuation of previous run" if continued else " Cold start, i.e., not a continuation of previous run",
    ]
    yield f" Run option {answers.option}: {OPTIONS[answers.option]}"
    yield from [f" {len(answers.start.constraints)} constraints imposed by user", "", *warning_lines(outcome.warnings)]
    if outcome.estimation:
        yield " (Co)variances in model:"
        yield labelled("  No. in likelihood calculation", len(space.nonzero))
        yield labelled("  No. to be held constant", len(space.nonzero) - len(space.free))
        yield labelled("  No. to be maximized", len(space.free))
    yield from ["", " Starting values for this run:"]
    for name, layout in space.layout.items():
        yield from [f" {name} matrix:", *components.matrix_lines(layout.labels, space.start[name])]


def _factor_statistics(direct: Direct, equations: int) -> Iterator[str]:
    factor = direct.likelihood.factor
    yield from ["", f" ** Using {factor.engine} **"]
    if direct.reordered:
        yield from [" ** reordering called **", f" ** reordering completed ** ({factor.ordering.name})"]
    else:
        yield " ** Reordering read from IUN58 **"
    yield " Time:"
    for step, seconds in {"Ordering": direct.ordering_seconds, **direct.likelihood.seconds}.items():
        yield labelled(f"  {step}", f"{seconds:.6f} secs.")
    yield " Storage:"
    yield labelled("  No. equations", equations)
    yield labelled("  Non-zero hs elements in MME", factor.lower.nnz)
    yield labelled(
        "  Sparsity of MME", f"{number(100 * (2 * factor.lower.nnz - factor.lower.shape[0]) / equations**2)}%"
    )
    yield labelled("  Non-zero elements in the factor", factor.ordering.entries)
    yield labelled("  Maximum storage required", f"{number(direct.memory / 2**20)} MB")


def _iteration(iterated: Iterated) -> list[str]:
    return [
        " Solved by preconditioned conjugate gradients, which give no likelihood and no PEV",
        labelled("No. of iterations", iterated.iterations),
        labelled("Seconds per iteration", iterated.seconds_per_iteration),
        labelled("No. of threads", iterated.threads),
        labelled("True relative residual", iterated.residual),
        " Tolerance attained" if iterated.converged else " NOT CONVERGED",
    ]


def _search(outcome: Outcome, estimation: Estimation) -> Iterator[str]:
    plan, course, search, space = estimation.plan, estimation.course, estimation.course.search, outcome.space
    simplex = search if isinstance(search, Simplex) else None
    yield from ["", f" ***** RESULTS FROM {SEARCHES[plan.method]} *****", " OPTIONS SET FOR THIS RUN:"]
    yield labelled(f"MAXIMUM NO. OF {'SIMPLEX ITERATES' if simplex else 'ROUNDS'} ALLOWED", plan.rounds)
    yield labelled(
        "MINIMUM VARIANCE OF FUNCTION VALUES IN SIMPLEX" if simplex else "CONVERGENCE CRITERION", plan.criterion
    )
    yield " RESULTS FOR THIS RUN:"
    yield labelled(f"NO. OF {'SIMPLEX ITERATIONS' if simplex else 'ROUNDS'} CARRIED OUT", course.rounds)
    yield labelled("NO. OF LIKELIHOODS EVALUATED", estimation.likelihoods)
    yield labelled("NO. OF NON-PERMISSABLE PARAMETER VECTORS", estimation.non_permissible)
    if simplex:
        yield labelled("NO. OF FAILED CONTRACTIONS", simplex.failed_contractions)
    if course.rounds or simplex:
        yield labelled(
            "VARIANCE OF SIMPLEX FUNCTION VALUES" if simplex else "CONVERGENCE MEASURE", float(search.measure)
        )
    if plan.restart:
        yield labelled("NO. OF COLD RESTARTS", course.restarts)
    yield from ["", f" {findings.convergence(estimation)}"]
    if simplex:
        yield from ["", " Final Simplex: (++ best L; *** parameter held constant)"]
        for k, (value, vertex) in enumerate(zip(simplex.values, simplex.vertices)):
            parameters = space.vector(space.matrices(vertex), space.nonzero).tolist()
            yield f" {'++' if k == simplex.values.argmin() else '  '} {k + 1:3d} {value:19.7f}" + fields(*parameters)
        if len(space.free) < len(space.nonzero):
            yield " " * 27 + fields(*("" if p in space.free else "***" for p in space.nonzero))
