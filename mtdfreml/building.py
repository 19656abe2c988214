"""From the keys to a design: the work of mtdfnrm and mtdfprep, in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from common.design import Design
from common.errors import DataError, ModelError, in_brief, nearest
from common.table.table import Wanted
from mtdfprep.covariances import with_covariances
from mtdfprep.model import Model, Response, Term
from mtdfprep.recoding import recode
from mtdfprep.screening import LeftOut, Policy, screen
from mtdfprep.strings.binding import Bound, bind, names_in, spelled
from mtdfprep.strings.syntax import parse
from mtdfprep.suspicions import Remedies, suspicions
from mtdfreml.inputs.pedigree import table_options
from mtdfreml.inputs.structures import Structures
from mtdfreml.inputs.tables import Named, column_of, open_table
from mtdfreml.keys import Options
from mtdfreml.observing import Listener

if TYPE_CHECKING:
    from mtdfnrm.genomic.quality import Quality

REMEDIES = Remedies(missing_trait="say so with --missing", missing_other="say so with --missing, or write NA")


@dataclass(frozen=True)
class Built:
    design: Design
    terms: list[Term]  # behind each effect
    header: list[str]
    left_out: list[LeftOut]
    notes: list[str]
    quality: "Quality | None"  # of the genotypes

    @property
    def equations(self) -> list[str]:
        """The model, as it was understood."""
        by_trait = [dict.fromkeys(t.name for t in self.terms if t.trait == k) for k in range(len(self.design.traits))]
        return [f"{spelled(trait.name)} = {' + '.join(names)}" for trait, names in zip(self.design.traits, by_trait)]


def build(options: Options, listener: Listener) -> Built:
    if not options.model or options.data is None:
        lacking = "data. Name the records with --data" if options.model else "model. Give one, such as 'y = animal(id)'"
        raise ModelError(f"there is no {lacking}.")
    equations = parse(options.model)
    source = open_table(options.data, "data", table_options(options), options.columns, names_in(equations))
    if not source.header:
        raise DataError(f'{source.name} has no header. Name its columns: --columns "id sex weight".')
    source.header = _spelled_as_in_model(source.header, names_in(equations))
    bound = bind(equations, source.header, source.name)
    model = _model(bound, source, options)
    ids = {
        term.classes[0]
        for term in model.terms
        if term.matrix and bound.relations[term.matrix].factor not in ("iid", "ar1")
    }
    labels, reals = model.label_columns, model.real_columns
    table = source.read(
        Wanted(max(labels | reals) + 1, labels, reals, fractional=labels - ids, missing=options.missing)
    )
    for column in sorted(table.fractions.keys() & bound.bare_classes.keys()):
        name = spelled((place := bound.bare_classes[column]).text)
        raise place.error(
            f"{name} would be a class, but it holds fractions ({table.fractions[column]}). "
            f"Write cov({name}) for a regression, or class({name}) for a level to each value."
        )
    table.faults.raise_any()
    for warning in table.warnings:
        listener.warn(warning)

    related = (structures := Structures(bound, table, options, listener)).build()
    listener.pause()
    populations = {name: population for name, (_, population) in related.items()}
    or_drop = "or leave these records out with --drop-incomplete"
    policy = Policy(True, options.drop_incomplete, or_drop, "add it to the pedigree (--add-founders does)")
    screened = screen(table, model, populations, policy)
    design, terms = recode(table, model, screened, populations)
    design = with_covariances(design, terms, {name: structure for name, (structure, _) in related.items()})
    if screened.records_left_out:
        listener.warn(f"{screened.records_left_out} records were left out: {in_brief(design.origin.left_out)}.")
    for warning in (*screened.warnings, *suspicions(design, REMEDIES)):
        listener.warn(warning)
    return Built(design, terms, source.header, screened.left_out, table.notes + structures.notes, structures.quality)


def _spelled_as_in_model(header: list[str], names: set[str]) -> list[str]:
    """Case matters only where it has to."""
    spelling = {name.casefold(): name for name in names if name not in header}
    folded = [name.casefold() for name in header]
    return [
        spelling.get(key, name) if folded.count(key) == 1 and name not in names else name
        for name, key in zip(header, folded)
    ]


def _model(bound: Bound, source: Named, options: Options) -> Model:
    names, weights = [trait.text for trait in bound.traits], options.weights or {}
    by_trait = weights if isinstance(weights, Mapping) else dict.fromkeys(names, weights)
    for name in by_trait.keys() - set(names):
        raise ModelError(f"weights: the model has no trait '{name}'. {nearest(name, names, 'traits')}")
    responses = (
        Response(name, column, weights=column_of(source, by_trait[name], "weights") if name in by_trait else None)
        for name, column in zip(names, bound.trait_columns)
    )
    residual_by = column_of(source, options.residual_by, "residual_by") if options.residual_by else None
    return Model(tuple(responses), tuple(bound.terms), residual_by)
