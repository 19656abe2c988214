"""An outcome with what the keys asked of it, as a display, JSON, CSV tables and a page."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from common.design import Role
from common.errors import ModelError, UserError
from common.files.csv_table import write_csv
from common.files.folder import Batch
from common.tidy import Tidy
from mtdfreml.building import Built
from mtdfreml.files import FOR_ARVIZ, OF_CURVES, OF_GENOTYPES, OF_POSTERIOR
from mtdfreml.keys import Options
from mtdfreml.results import genotypes, questions, summary, tables
from mtdfreml.results.display import Display, Section, section_html
from mtdfreml.results.hypotheses import Estimate, LikelihoodRatioTest
from mtdfreml.results.identity import comparison
from mtdfrun.inference.marker_effects import MarkerEffects, marker_effects
from mtdfrun.results import curve_tables
from mtdfrun.results.components import estimates_and_errors
from mtdfrun.results.html import tag
from mtdfrun.results.json_file import json_content, json_text
from mtdfrun.results.marker_table import marker_table
from mtdfrun.results.meanings import meanings
from mtdfrun.results.outcome import Outcome
from mtdfrun.results.tables import standard_tables
from mtdfrun.settings import Observer

if TYPE_CHECKING:
    from mtdfreml.results.posterior import PosteriorReport

WALD_UP_TO = (
    20_000  # equations; a test of many levels costs a factorization, so beyond it they are shown only when asked for
)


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
    def _shown_wald_rows(self) -> list[tuple[str, str, int, float, float]]:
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
    def _shown_markers(self) -> list[MarkerEffects]:
        return [] if self.options.marker_effects is False else self.markers

    @cached_property
    def posterior(self) -> "PosteriorReport | None":
        if self.outcome.posterior is None:
            return None
        from mtdfreml.results.posterior import PosteriorReport

        return PosteriorReport(self.outcome, self.outcome.posterior)

    def content(self) -> dict[str, Any]:
        """Of the JSON."""
        content = self.facts()
        content["contrasts"], content["functions"] = ([_plain(one) for one in own] for own in self._asked)
        content["wald_tests"] = [_plain(dict(zip(tables.WALD_COLUMNS, row))) for row in self._shown_wald_rows]
        if self.posterior:
            content |= (facts := self.posterior.facts()) | {"sampling": _plain(facts["sampling"])}
            content["posterior"] = [_plain(row) for row in facts["posterior"]]
        return content | {"likelihood_ratio_test": asdict(self.test) if self.test else None}

    def meanings(self) -> dict[str, Any]:
        """What a run that starts from the estimates needs to know of them."""
        design = self.outcome.design
        return {
            "labels": {name: list(one.labels) for name, one in design.covariances.items() if one.traits},
            "meanings": meanings(design),
            "categories": [design.traits[k].name for k in self.outcome.on_liability],
        }

    def facts(self) -> dict[str, Any]:
        outcome, (estimates, errors) = self.outcome, estimates_and_errors(self.outcome)
        return json_content(outcome) | {
            "continuation": self.resumed,
            "description": list(self.options.description),
            "model": self.built.equations,
            "records": [trait.records for trait in outcome.design.traits],
            "left_out": dict(outcome.design.origin.left_out),
            "autocorrelations": {
                one.title: _plain({"estimate": estimates[name][0, 1], "standard_error": errors[name][0, 1]})
                for name, one in outcome.design.of_role(Role.CORRELATION).items()
            },
            "genotypes": self.built.quality.facts() if self.built.quality else None,
            "notes": self.built.notes,
            "comparison": comparison(outcome, self.built.design) if outcome.estimation and outcome.fit else None,
        }

    def _further_sections(self, most_points: int) -> list[Section]:
        outcome, several = self.outcome, len(self.outcome.design.traits) > 1
        curves = curve_tables.variance_table(outcome, self.points)
        return [
            *summary.curve_sections(curves, curve_tables.eigenvalue_table(outcome), several, most_points),
            summary.estimate_section("Functions", self._asked[1]),
            summary.estimate_section("Contrasts", self._asked[0]),
            summary.wald_section(self._shown_wald_rows, several),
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

    def _tables(self) -> dict[str, Tidy]:
        outcome, points = self.outcome, self.points
        return standard_tables(outcome, with_errors=True) | {
            "wald_tests": Tidy.of_rows(tables.WALD_COLUMNS, self._shown_wald_rows),
            "fitted": tables.fitted_table(outcome),
            "left_out": tables.left_out_table(self.built),
            "curves": curve_tables.variance_table(outcome, points),
            "curve_correlations": curve_tables.correlation_table(outcome, points),
            "eigenvalues": curve_tables.eigenvalue_table(outcome),
            "breeding_values_at": curve_tables.breeding_value_table(outcome, points),
            "marker_effects": marker_table(self._shown_markers),
            "dropped_markers": genotypes.dropped_marker_table(self.built.quality),
            "genotype_problems": genotypes.problem_table(self.built.quality),
            "posterior": self.posterior.summary() if self.posterior else Tidy.of_rows(("name",), []),
            "draws": self.posterior.draws() if self.posterior else Tidy.of_rows(("chain",), []),
        }

    def write(self, batch: Batch, paths: Options) -> None:
        if paths.json:
            batch.write_lines(paths.json, [json_text(self.content())])
        in_use = ((OF_CURVES, self.points), (OF_GENOTYPES, self.built.quality), (OF_POSTERIOR, self.posterior))
        idle = [name for names, is_used in in_use if not is_used for name in names]
        if paths.csv and (self.posterior or (paths.csv / FOR_ARVIZ).exists()):
            batch.write_lines(paths.csv / FOR_ARVIZ, [self.posterior.for_arviz() if self.posterior else "{}"])
        for name, table in self._tables().items() if paths.csv else ():
            path = Path(paths.csv or "", f"{name}.csv")
            if name in idle and not path.exists():
                continue  # one left by another model is emptied
            self.observer.progress(f"writing {path.name}")
            write_csv(batch, path, table)
        if paths.report:
            from mtdfrun.results.curve_plots import curve_plots
            from mtdfrun.results.marker_plots import marker_sections
            from mtdfrun.results.page import Frame, page

            outcome = self.outcome
            sections = [*curve_plots(outcome), *map(section_html, self._further_sections(1000))]
            if self.posterior:
                sections[:0] = [*map(section_html, self._component_sections()), *self.posterior.plots()]
            if quality := self.built.quality:
                sections += [tag("h2", "Genotypes"), *(tag("p", line) for line in quality.lines())]
                sections += marker_sections(self._shown_markers)
            trace = outcome.estimation.trace if outcome.estimation else []
            description = [*(self.options.description or ["MTDFREML analysis"]), *self.built.equations]
            legend = " ".join(summary.remarks(outcome))
            batch.write_lines(
                paths.report, page(outcome, Frame("mtdfreml", description, trace, legend, sections=sections))
            )


def _plain(one: Estimate | Mapping[str, Any]) -> dict[str, Any]:
    """JSON has null for NaN."""
    fields = asdict(one) if isinstance(one, Estimate) else one
    return {
        key: None if isinstance(value, float) and not np.isfinite(value) else value for key, value in fields.items()
    }
