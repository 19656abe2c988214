"""The structure behind each random factor of a model string."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from common.errors import ModelError, first_few
from common.flags import genomic_settings, memory_of
from common.labels import Labels
from common.machine.resources import available_cores
from common.structure import Population, Structure
from common.table.column_names import ANIMAL, column_called
from common.table.options import TableOptions
from common.table.table import Table, Wanted, without_codes
from mtdfnrm.pedigree.editing import with_founders
from mtdfnrm.pedigree.recoding import Pedigree
from mtdfnrm.pedigree.relationship import additive_relationships
from mtdfprep.strings.binding import Bound, Relation
from mtdfreml.inputs.dams import with_dams_added
from mtdfreml.inputs.matrices import matrix_of
from mtdfreml.inputs.pedigree import prepare, read_pedigree
from mtdfreml.inputs.tables import open_table
from mtdfreml.keys import Options
from mtdfreml.observing import Listener

if TYPE_CHECKING:
    from mtdfnrm.genomic.quality import Quality

OF_PEDIGREE, OF_MARKERS = ("animal", "mqtl", "single_step"), ("genomic", "single_step")
BYTES_PER_PAIR = 32  # of genotyped animals in the direct solver: two matrices, and a triangle of its factor and inverse
PATERNAL, MATERNAL = (
    re.compile(rf"(?i)(pdq\W?_?)?({words})(\W?_?pdq)?") for words in ("p|pat|paternal|sire", "m|mat|maternal|dam")
)
Related = tuple[Structure, Population]


class Structures:
    """A new random factor is a method here, named after it."""

    def __init__(self, bounds: Sequence[Bound], table: Table, options: Options, listener: Listener) -> None:
        self.bounds, self.table, self.options, self.listener = bounds, table, options, listener
        self.relations = {name: one for bound in bounds for name, one in bound.relations.items()}
        self.file_options = TableOptions(options.encoding, decimal=options.decimal)
        self.notes: list[str] = []

    def build(self) -> dict[tuple[str, Relation], Related]:
        makers: dict[str, Callable[[str, Relation], Related]] = {
            "animal": self._animal,
            "ar1": self._ar1,
            "given": self._given,
            "mqtl": self._mqtl,
            "genomic": self._genomic,
            "single_step": self._single_step,
        }
        relations = self.relations
        for key, factors, advice in (
            ("pedigree", OF_PEDIGREE, "a genetic effect, add animal(ID COLUMN)"),
            ("genotypes", OF_MARKERS, "a genomic effect, add genomic(ID COLUMN) or single_step(ID COLUMN)"),
        ):
            needing, what = [one for one in relations.values() if one.factor in factors], getattr(self.options, key)
            if needing and what is None:
                lack = "a pedigree. Name one" if key == "pedigree" else "genotypes. Name them"
                raise needing[0].place.error(f"{needing[0].factor}() needs {lack} with --{key}.")
            if not needing and what is not None:
                self.listener.warn(f"no term uses the {key}. For {advice} to the model.")
        if self.options.add_dams and not relations.keys() & {"animal", "single_step"}:
            raise ModelError("add_dams needs a maternal effect from the pedigree: animal(id) + animal(dam).")
        used = {"maf"} if "genomic" in relations else set()
        if "single_step" not in relations and (idle := sorted(self.options.genomic.keys() - used)):
            self.listener.warn(f"no term uses {', '.join(idle)}: only single_step() blends or tunes G.")
        distinct = dict.fromkeys(pair for bound in self.bounds for pair in bound.relations.items())
        return {(name, one): makers[one.factor](name, one) for name, one in distinct if one.factor in makers}

    @cached_property
    def pedigree(self) -> Pedigree:
        pedigree, reading = read_pedigree(self.options)
        self.notes += reading.notes
        self._warn(reading.warnings)
        self._apply_missing_codes(OF_PEDIGREE, pedigree.animals)
        recorded = self._recorded(OF_PEDIGREE)
        if "single_step" in self.relations:
            recorded = Labels.join([recorded, self._examined.markers.genotypes.ids])
        if self.options.add_founders:
            new = recorded.take(~recorded.unknown & (pedigree.animals.find(recorded) < 0)).recode()[0].as_typed()
            self._warn(
                [f"{len(new)} animals were added to the pedigree without parents: {first_few(new)}."] * bool(new)
            )
        if self.options.add_dams:
            pedigree = with_founders(pedigree, recorded) if self.options.add_founders else pedigree
            pedigree = with_dams_added(pedigree, self.bounds, self.table, self.notes.append)
            recorded = Labels.join([recorded, self._recorded(OF_PEDIGREE)])
        return prepare(pedigree, recorded, self.options)

    def _apply_missing_codes(self, factors: tuple[str, ...], known: Labels) -> None:
        """To the columns of IDs, now that it is known which IDs are animals."""
        terms = (term for bound in self.bounds for term in bound.terms if term.matrix)
        for column in {term.classes[0] for term in terms if self.relations[term.matrix].factor in factors}:
            self.table.labels[column] = without_codes(self.table.labels[column], self.options.missing, known)

    def _recorded(self, factors: tuple[str, ...]) -> Labels:
        terms = [
            t for bound in self.bounds for t in bound.terms if t.matrix and self.relations[t.matrix].factor in factors
        ]
        has_record = np.any(
            [~np.isnan(self.table.reals[column]) for one in self.bounds for column in one.trait_columns], axis=0
        )
        return Labels.join([self.table.labels[k].take(has_record) for k in {term.classes[0] for term in terms}])

    @cached_property
    def additive(self) -> Structure:
        return additive_relationships(self.pedigree, self.options.inbreeding, self.listener.progress)

    @cached_property
    def _examined(self) -> "Quality":
        from mtdfnrm.genomic.quality import examine
        from mtdfreml.inputs.genotypes import genotypes_of

        genotypes = genotypes_of(self.options, self.listener.progress)
        threads = self.options.threads or available_cores()
        return examine(genotypes, genomic_settings(self.options.genomic).maf, threads, self.listener.progress)

    @cached_property
    def quality(self) -> "Quality | None":
        """Of the genotypes, if a term uses them. It is reported once, before G is built."""
        if not self.relations.keys() & OF_MARKERS:
            return None
        from mtdfnrm.genomic.quality import compare_with_pedigree

        self._apply_missing_codes(("genomic",), self._examined.markers.genotypes.ids)
        if "single_step" in self.relations:
            self._apply_missing_codes(("single_step",), self.pedigree.animals)
        quality, recorded = self._examined, self._recorded(OF_MARKERS)
        ids, recorded = quality.markers.genotypes.ids, recorded.take(~recorded.unknown).recode()[0]
        quality.unmatched["in the data but not genotyped"] = recorded.take(ids.find(recorded) < 0)
        quality.unmatched["genotyped but without records"] = ids.take(recorded.find(ids) < 0)
        if any(one.factor in OF_PEDIGREE for one in self.relations.values()) and self.additive.parents:
            compare_with_pedigree(quality, self.additive.levels, self.additive.parents)
        self.listener.pause()
        self.listener.tell("\n".join(quality.lines()))
        self._warn(list(quality.warnings()))
        return quality

    def _genomic(self, _name: str, _relation: Relation) -> Related:
        from mtdfnrm.genomic.gblup import genomic_relationships

        assert self.quality is not None
        structure = genomic_relationships(self.quality.markers)
        return structure, Population(structure.levels, structure.name, is_partial=True)

    def _single_step(self, _name: str, _relation: Relation) -> Related:
        from mtdfnrm.genomic.single_step import single_step

        if not self.options.inbreeding:
            raise ModelError(
                "single_step() needs inbreeding, or A-inverse and A22 would disagree. Leave out inbreeding = false."
            )
        assert self.quality is not None
        settings, memory = genomic_settings(self.options.genomic), memory_of(self.options.memory)
        structure = single_step(
            self.additive, self.quality.markers, settings, memory, BYTES_PER_PAIR * self.options.factors
        )
        return structure, Population(structure.levels, "the pedigree")

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            self.listener.warn(warning)

    def _animal(self, _name: str, _relation: Relation) -> Related:
        return self.additive, Population(self.additive.levels, "the pedigree", self.additive.groups)

    def _ar1(self, name: str, relation: Relation) -> Related:
        from mtdfnrm.structures.autoregression import autoregression

        labels = self.table.labels[relation.column]
        if labels.is_text.any():
            row = int(labels.is_text.argmax())
            raise relation.place.error(
                f"ar1() needs whole numbers, but line {self.table.lines[row]} has {labels[row]}."
            )
        if len(levels := labels.recode()[0]) < 2:
            raise relation.place.error("ar1() needs at least two levels. Leave the term out.")
        if relation.correlation is None and (step := int(np.gcd.reduce(np.diff(levels.numbers)))) > 1:
            self._warn(
                [f"the levels of {name} are multiples of {step} apart, and its correlation is that of a step of 1."]
            )
        return autoregression(name, levels, relation.correlation), Population(levels, name)

    def _given(self, _name: str, relation: Relation) -> Related:
        from mtdfnrm.structures.given import given

        ids = self._source(replace(relation, file=relation.id_file)) if relation.id_file else None
        self.listener.progress(f"reading {relation.file}")
        elements = matrix_of(self._source(relation), ids, relation.file, self.file_options)
        self.listener.progress(f"checking and inverting {relation.file}")
        structure, warnings = given(elements, relation.is_inverse, memory_of(self.options.memory))
        self._warn(warnings)
        labels = self.table.labels
        labels[relation.column] = without_codes(labels[relation.column], self.options.missing, structure.levels)
        return structure, Population(structure.levels, structure.name)

    def _mqtl(self, _name: str, relation: Relation) -> Related:
        from mtdfnrm.structures.marked_qtl import marked_qtl

        source = open_table(self._source(relation), "PDQ", self.file_options)
        by_header = [column_called(source.header, words) for words in (ANIMAL, PATERNAL, MATERNAL)]
        columns = [k for k in by_header if k is not None] if None not in by_header else [0, 1, 2]
        table = source.read(Wanted(max(columns) + 1, columns[:1], columns[1:]))
        structure, population, warnings = marked_qtl(table, columns, self.pedigree)
        self._warn(table.warnings + warnings)
        return structure, population

    def _source(self, relation: Relation) -> object:
        if relation.file in self.options.matrices:
            return self.options.matrices[relation.file]
        if not (path := self.options.path_of(relation.file)).is_file():
            raise relation.place.error(f"there is no file {path}.")
        return path
