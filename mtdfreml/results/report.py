"""An outcome with what the keys asked of it, as a display, JSON, CSV tables and a page."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from common.errors import ModelError, UserError
from common.files.csv_table import write_csv
from common.files.folder import Batch
from common.genotypes.settings import GenomicSettings
from common.tidy import Tidy
from mtdfreml.building import Built
from mtdfreml.keys import Options
from mtdfreml.results import genotypes, questions, summary, tables
from mtdfreml.results.display import Display, Section, section_html
from mtdfreml.results.hypotheses import Estimate, LikelihoodRatioTest
from mtdfreml.results.identity import comparison
from mtdfrun.inference.marker_effects import MarkerEffects, marker_effects
from mtdfrun.inference.windows import Windows, windows_of
from mtdfrun.results import curve_tables
from mtdfrun.results.components import estimates_and_errors
from mtdfrun.results.html import tag
from mtdfrun.results.json_file import json_content, json_text
from mtdfrun.results.loadings import form_facts, loading_table
from mtdfrun.results.marker_table import marker_table, window_table
from mtdfrun.results.meanings import meanings
from mtdfrun.results.outcome import Outcome
from mtdfrun.results.splines import spline_table
from mtdfrun.results.tables import STANDARD_TABLES, standard_tables
from mtdfrun.settings import Observer

if TYPE_CHECKING:
    from mtdfreml.results.posterior import PosteriorReport

WALD_UP_TO = 20_000  # equations; a test of many levels costs a factorization, so beyond it they must be asked for
FOR_ARVIZ = "draws.json"


@dataclass
class Report:
    built: Built
    outcome: Outcome
    options: Options
    resumed: bool = False
    test: LikelihoodRatioTest | None = None
    refusal: UserError | None = None  # of the test, or of the writing; it is raised once the results are shown
    is_written: bool = False
    observer: Observer = field(default_factory=Observer)  # of progress

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"options": self.options.without_objects(), "observer": Observer(), "refusal": None}

    @cached_property
    def wald_rows(self) -> list[tuple[str, str, int, float, float]]:
        if self.outcome.sampling is None:
            raise ModelError("Wald tests need the direct solver: fit with --search ai, or solve without --solver.")
        return tables.wald_rows(self.built, self.outcome, self.observer)

    @property
    def shown_wald_rows(self) -> list[tuple[str, str, int, float, float]]:
        is_cheap = self.outcome.sampling is not None and self.outcome.design.equations <= WALD_UP_TO
        return self.wald_rows if (is_cheap if self.options.wald is None else self.options.wald) else []

    @cached_property
    def _asked(self) -> tuple[list[Estimate], list[Estimate]]:
        """The contrasts and functions of the model file."""
        asked = questions.contrasts_by_trait(self.options.contrasts, self.outcome.design)
        contrasts = [questions.contrast(self.outcome, text, None, trait) for text, trait in asked]
        functions = [questions.function(self.outcome, text, name) for name, text in self.options.functions.items()]
        return contrasts, functions

    @cached_property
    def points(self) -> list[list[curve_tables.Point]]:
        return curve_tables.chosen_points(self.outcome.design, self.options.at, self.options.total)

    @cached_property
    def markers(self) -> list[MarkerEffects]:
        outcome, insist = self.outcome, bool(self.options.marker_effects)
        source = run.marker_effects if (run := outcome.iterated or outcome.posterior) else outcome.sampling
        return list(marker_effects(outcome.design, outcome.matrices, outcome.deviations, source, insist))

    @property
    def shown_markers(self) -> list[MarkerEffects]:
        return [] if self.options.marker_effects is False else self.markers

    @cached_property
    def windows(self) -> dict[str, Windows]:
        size, matrices = self.options.genomic.get("window", GenomicSettings.window), self.outcome.matrices
        return {
            found.matrix: windows_of(found, size, found.layout.stated(matrices[found.matrix]).diagonal())
            for found in self.markers
        }

    @property
    def shown_windows(self) -> dict[str, Windows]:
        return self.windows if self.shown_markers else {}

    @cached_property
    def loadings(self) -> list[tuple[Any, ...]]:
        return list(loading_table(self.outcome).rows())

    @property
    def has_splines(self) -> bool:
        return any(effect.is_curve for effect in self.outcome.design.effects)

    @cached_property
    def posterior(self) -> "PosteriorReport | None":
        if self.outcome.posterior is None:
            return None
        from mtdfreml.results.posterior import PosteriorReport

        return PosteriorReport(self.outcome, self.outcome.posterior)

    def content(self) -> dict[str, Any]:
        """The content of the JSON."""
        content = self.facts()
        content["contrasts"], content["functions"] = ([_plain(answer) for answer in asked] for asked in self._asked)
        content["wald_tests"] = [_plain(dict(zip(tables.WALD_COLUMNS, row))) for row in self.shown_wald_rows]
        if self.posterior:
            content |= (facts := self.posterior.facts()) | {"sampling": _plain(facts["sampling"])}
            content["posterior"] = [_plain(row) for row in facts["posterior"]]
        return content | {"likelihood_ratio_test": asdict(self.test) if self.test else None}

    def meanings(self) -> dict[str, Any]:
        """What a run that starts from the estimates needs to know of them."""
        design = self.outcome.design
        return {
            "labels": {name: list(covariance.labels) for name, covariance in design.covariances.items()},
            "meanings": meanings(design),
            "categories": [design.traits[k].name for k in self.outcome.on_liability],
        }

    def facts(self) -> dict[str, Any]:
        outcome, (estimates, errors) = self.outcome, estimates_and_errors(self.outcome)
        parameters = {
            name: _plain({"estimate": float(estimates[name]), "standard_error": float(errors[name])})
            for name in outcome.design.structure_parameters
        }
        return json_content(outcome) | {
            "continuation": self.resumed,
            "description": list(self.options.description),
            "model": self.built.equations,
            "records": [trait.records for trait in outcome.design.traits],
            "left_out": dict(outcome.design.origin.left_out),
            "autocorrelations": {
                name.removesuffix(" correlation"): entry
                for name, entry in parameters.items()
                if name.endswith(" correlation")
            },
            "structure_parameters": parameters,
            "forms": form_facts(outcome),
            "genotypes": self.built.quality.facts() if self.built.quality else None,
            "metafounders": genotypes.metafounder_facts(outcome.design),
            "notes": self.built.notes,
            "comparison": comparison(outcome, self.built.design) if outcome.estimation and outcome.fit else None,
        }

    def _further_sections(self, most_points: int) -> list[Section]:
        outcome, several = self.outcome, len(self.outcome.design.traits) > 1
        curves = curve_tables.variance_table(outcome, self.points)
        return [
            *summary.loading_sections(self.loadings),
            *summary.curve_sections(curves, curve_tables.eigenvalue_table(outcome), several, most_points),
            summary.estimate_section("Functions", self._asked[1]),
            summary.estimate_section("Contrasts", self._asked[0]),
            summary.wald_section(self.shown_wald_rows, several),
        ]

    def _component_sections(self) -> list[Section]:
        return summary.component_sections(self.outcome, self.posterior.series if self.posterior else None)

    def display(self) -> Display:
        outcome, (*before, contrasts, wald) = self.outcome, self._further_sections(summary.SHOWN_POINTS)
        return Display(
            [*self.options.description, *summary.opening(self.built, outcome)],
            [*self._component_sections(), *before, summary.fixed_section(outcome), contrasts, wald],
            [*summary.closing(outcome), *([f"Against the other fit: {self.test}."] if self.test else [])],
        )

    def write(self, batch: Batch, paths: Options) -> None:
        if paths.json:
            batch.write_lines(paths.json, [json_text(self.content())])
        if paths.csv and (self.posterior or (paths.csv / FOR_ARVIZ).exists()):
            batch.write_lines(paths.csv / FOR_ARVIZ, [self.posterior.for_arviz() if self.posterior else "{}"])
        for name, table in TABLES.items() if paths.csv else ():
            path = Path(paths.csv or "", f"{name}.csv")
            if not (table.applies(self) or path.exists()):
                continue  # one left by another model is emptied
            self.observer.progress(f"writing {path.name}")
            write_csv(batch, path, table.make(self))
        if paths.report:
            from mtdfrun.results.curve_plots import curve_plots, spline_plots
            from mtdfrun.results.field_plots import field_plots
            from mtdfrun.results.marker_plots import marker_sections
            from mtdfrun.results.page import PageFrame, page

            outcome = self.outcome
            sections = [
                *curve_plots(outcome),
                *spline_plots(outcome),
                *field_plots(outcome),
                *map(section_html, self._further_sections(1000)),
            ]
            if self.posterior:
                sections[:0] = [*map(section_html, self._component_sections()), *self.posterior.plots()]
            if quality := self.built.quality:
                sections += [tag("h2", "Genotypes"), *(tag("p", line) for line in quality.lines())]
                sections += marker_sections(self.shown_markers, self.shown_windows)
            trace = outcome.estimation.trace if outcome.estimation else []
            description = [*(self.options.description or ["MTDFREML analysis"]), *self.built.equations]
            legend = " ".join(summary.remarks(outcome))
            batch.write_lines(
                paths.report, page(outcome, PageFrame("mtdfreml", description, trace, legend, sections=sections))
            )


@dataclass(frozen=True)
class ResultTable:
    make: Callable[[Report], Tidy]
    applies: Callable[[Report], object] = lambda _: True


def _standard(name: str) -> ResultTable:
    return ResultTable(lambda report: standard_tables(report.outcome, with_errors=True)[name])


def _of_curves(make: Callable[[Outcome, list[list[curve_tables.Point]]], Tidy]) -> ResultTable:
    return ResultTable(lambda report: make(report.outcome, report.points), lambda report: report.points)


def _of_genotypes(make: Callable[[Report], Tidy]) -> ResultTable:
    return ResultTable(make, lambda report: report.built.quality)


def _of_posterior(make: Callable[["PosteriorReport"], Tidy], column: str) -> ResultTable:
    return ResultTable(
        lambda report: make(report.posterior) if report.posterior else Tidy.of_rows((column,), []),
        lambda report: report.posterior,
    )


TABLES = {  # by the names of their files. `--csv` writes these, and a run checks their paths before its work
    **{name: _standard(name) for name in STANDARD_TABLES},
    "wald_tests": ResultTable(lambda report: Tidy.of_rows(tables.WALD_COLUMNS, report.shown_wald_rows)),
    "fitted": ResultTable(lambda report: tables.fitted_table(report.outcome)),
    "left_out": ResultTable(lambda report: tables.left_out_table(report.built)),
    "curves": _of_curves(curve_tables.variance_table),
    "curve_correlations": _of_curves(curve_tables.correlation_table),
    "eigenvalues": _of_curves(lambda outcome, _: curve_tables.eigenvalue_table(outcome)),
    "breeding_values_at": _of_curves(curve_tables.breeding_value_table),
    "loadings": ResultTable(lambda report: loading_table(report.outcome), lambda report: report.loadings),
    "splines": ResultTable(lambda report: spline_table(report.outcome), lambda report: report.has_splines),
    "marker_effects": _of_genotypes(lambda report: marker_table(report.shown_markers)),
    "marker_windows": _of_genotypes(lambda report: window_table(report.shown_markers, report.shown_windows)),
    "gamma": ResultTable(
        lambda report: genotypes.gamma_table(report.outcome.design),
        lambda report: genotypes.metafounder_facts(report.outcome.design),
    ),
    "dropped_markers": _of_genotypes(lambda report: genotypes.dropped_marker_table(report.built.quality)),
    "genotype_problems": _of_genotypes(lambda report: genotypes.problem_table(report.built.quality)),
    "posterior": _of_posterior(lambda posterior: posterior.summary(), "name"),
    "draws": _of_posterior(lambda posterior: posterior.draws(), "chain"),
}


def _plain(estimate: Estimate | Mapping[str, Any]) -> dict[str, Any]:
    """JSON has null for NaN."""
    fields = asdict(estimate) if isinstance(estimate, Estimate) else estimate
    return {
        key: None if isinstance(value, float) and not np.isfinite(value) else value for key, value in fields.items()
    }
