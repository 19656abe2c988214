"""--report: one self-contained HTML page. All text goes through `_tag`, which escapes it."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np

from common import VERSION
from common.files.model import GENETIC, Kind
from common.formatting import number
from mtdfrun import saved
from mtdfrun.outcome import Outcome
from mtdfrun.reports import findings, log, plots
from mtdfrun.reports.components import components

BEST_ANIMALS = 10
MATRICES = {"G": "genetic", "C": "uncorrelated", "R": "residual", "P": "phenotypic"}
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2833; max-width: 58rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 1px solid #ccd; margin-top: 2.2rem }
img { max-width: 100% }
div { overflow-x: auto }
table { border-collapse: collapse }
th, td { padding: .15rem .8rem; border-bottom: 1px solid #e4e8ec; text-align: left }
.number { text-align: right; font-variant-numeric: tabular-nums }
.warning { background: #fff4e0; border-left: 4px solid #d98200; padding: .4rem .8rem }
"""


def page(outcome: Outcome) -> Iterator[str]:
    title, *rest = outcome.answers.description or ("MTDFREML analysis",)
    yield '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
    yield f'<meta name="viewport" content="width=device-width, initial-scale=1">{_tag("title", title)}'
    yield f"<style>{STYLE}</style></head><body>"
    yield from [_tag("h1", title), *(_tag("p", line) for line in rest)]
    yield from (_tag("p", f"Warning: {warning}", "warning") for warning in outcome.warnings)
    for section in (_model, _estimates, _convergence, _breeding_values, _residuals):
        yield from section(outcome)
    yield _tag("p", f"Written by mtdfrun {VERSION}. MTDF76 has the full log.") + "</body></html>"


def _tag(name: str, text: object, style: str = "") -> str:
    return f"<{name}{f' class={style}' if style else ''}>{escape(str(text))}</{name}>"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]], first_number: int) -> str:
    def line(kind: str, cells: Sequence[object]) -> str:
        shown = [("\u2013" if np.isnan(c) else number(c, 6)) if isinstance(c, float) else c for c in cells]
        return "<tr>" + "".join(_tag(kind, c, "number" * (k >= first_number)) for k, c in enumerate(shown)) + "</tr>"

    return "\n".join(["<div><table>", line("th", header), *(line("td", row) for row in rows), "</table></div>"])


def _image(png: bytes, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{b64encode(png).decode()}">'


def _model(outcome: Outcome) -> Iterator[str]:
    model = outcome.inputs.model
    yield _tag("h2", "Model")
    yield _tag("p", f"{model.animals} animals, {outcome.inputs.groups} genetic groups, {model.equations} equations.")
    traits = ((f"{k} {t.name}", t.records, t.mean, t.variance**0.5) for k, t in enumerate(model.traits, 1))
    yield _table(["Trait", "Records", "Mean", "SD"], traits, 1) + "<br>"
    effects = (
        (model.traits[e.trait].name, e.name, e.kind, e.size, f"{e.first + 1}\u2013{e.equations.stop}")
        for e in sorted(model.effects, key=lambda effect: effect.trait)
    )
    yield _table(["Trait", "Effect", "Kind", "Levels or order", "Equations"], effects, 3)


def _estimates(outcome: Outcome) -> Iterator[str]:
    yield _tag("h2", "Estimates" if outcome.precision else "(Co)variances, taken as given")
    yield from (_tag("p", " ".join(line.split())) for line in log.headline(outcome))
    rows = (
        (
            f"{MATRICES[c.matrix]} {c.quantity}".replace("genetic heritability", "heritability"),
            ", ".join(dict.fromkeys((c.effect_1, c.effect_2))),
            ", ".join(dict.fromkeys((c.trait_1, c.trait_2))),
            c.estimate,
            c.standard_error,
        )
        for c in components(outcome)
    )
    yield _table(["Quantity", "Effects", "Traits", "Estimate", "Standard error"], rows, 3)
    yield _tag(
        "p",
        "a1 is the direct genetic effect on trait 1 and m1 its second animal effect; "
        "T1 C3 is its uncorrelated effect from column 3.",
    )


def _convergence(outcome: Outcome) -> Iterator[str]:
    estimation, checkpoint = outcome.estimation, outcome.answers.start.checkpoint
    history = (
        estimation.history if estimation else saved.read_likelihood_lines(checkpoint.likelihoods) if checkpoint else []
    )
    if history:
        yield _tag("h2", "Convergence")
        if estimation:
            yield _tag(
                "p",
                f"{findings.convergence(estimation)}; {estimation.course.rounds} rounds of {estimation.plan.method}.",
            )
        yield _image(plots.convergence(np.array([float(line.split()[1]) for line in history])), "Convergence trace")


def _breeding_values(outcome: Outcome) -> Iterator[str]:
    inputs, found, groups = outcome.inputs, outcome.predictions, outcome.inputs.groups
    yield _tag("h2", "Breeding values")
    if groups:
        yield _tag("p", findings.GROUPS_WARNING, "warning")
    for k, effect in enumerate(inputs.model.of_kind(*GENETIC)):
        if outcome.matrices["G"][k, k] == 0:
            continue
        title = f"{inputs.model.traits[effect.trait].name}: {'direct' if effect.kind == Kind.ANIMAL else effect.name}"
        yield _tag("h3", title)
        yield _image(
            plots.breeding_values(found.values[k, groups:], found.accuracies[k, groups:]), f"Distributions, {title}"
        )
        ranked = groups + np.argsort(-found.values[k, groups:], kind="stable")
        for heading, animals in (
            ("Highest", ranked[:BEST_ANIMALS]),
            ("Lowest, where less is better", ranked[::-1][:BEST_ANIMALS]),
        ):
            columns = found.inbreeding, found.values[k], found.errors[k], found.accuracies[k]
            rows = ((inputs.animals[a], *(float(column[a]) for column in columns)) for a in animals)
            yield f"<details{' open' * (heading == 'Highest')}>{_tag('summary', heading)}"
            yield _table(["ID", "F", "PBV", "SEP", "Accuracy"], rows, 1) + "</details>"


def _residuals(outcome: Outcome) -> Iterator[str]:
    yield _tag("h2", "Residuals")
    records, traits = outcome.inputs.records, outcome.inputs.model.traits
    yield _tag("p", "Fitted values include the random effects, which are shrunk, so an upward slope is normal.")
    for k, (trait, values) in enumerate(zip(traits, outcome.residuals())):
        fitted = records.values[k][records.valid(k)] + trait.mean - values
        yield from [_tag("h3", trait.name), _image(plots.residuals(fitted, values), f"Residual plots, {trait.name}")]
