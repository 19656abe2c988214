"""The structure behind each random factor of a model string."""

import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from common.errors import first_few
from common.flags import memory_of
from common.labels import Labels
from common.structure import Population, Structure
from common.table.column_names import ANIMAL, column_called
from common.table.options import TableOptions
from common.table.table import Table, Wanted
from mtdfnrm.pedigree.recoding import Pedigree
from mtdfnrm.pedigree.relationship import additive_relationships
from mtdfprep.strings.binding import Bound, Relation
from mtdfreml.inputs.matrices import matrix_of
from mtdfreml.inputs.pedigree import prepare, read_pedigree
from mtdfreml.inputs.tables import open_table
from mtdfreml.keys import Options
from mtdfreml.observing import Listener

OF_PEDIGREE = ("animal", "mqtl")
PATERNAL, MATERNAL = (
    re.compile(rf"(?i)(pdq\W?_?)?({words})(\W?_?pdq)?") for words in ("p|pat|paternal|sire", "m|mat|maternal|dam")
)
Related = tuple[Structure, Population]


class Structures:
    """A new random factor is a method here, named after it."""

    def __init__(self, bound: Bound, table: Table, options: Options, listener: Listener) -> None:
        self.bound, self.table, self.options, self.listener = bound, table, options, listener
        self.file_options = TableOptions(options.encoding, decimal=options.decimal)
        self.notes: list[str] = []

    def build(self) -> dict[str, Related]:
        makers: dict[str, Callable[[str, Relation], Related]] = {
            "animal": self._animal,
            "ar1": self._ar1,
            "given": self._given,
            "mqtl": self._mqtl,
        }
        relations = self.bound.relations
        needing = [one for one in relations.values() if one.factor in OF_PEDIGREE]
        if needing and self.options.pedigree is None:
            raise needing[0].place.error(f"{needing[0].factor}() needs a pedigree. Name one with --pedigree.")
        if not needing and self.options.pedigree is not None:
            self.listener.warn("no term uses the pedigree. For a genetic effect, add animal(ID COLUMN) to the model.")
        return {name: makers[one.factor](name, one) for name, one in relations.items() if one.factor in makers}

    @cached_property
    def pedigree(self) -> Pedigree:
        pedigree, reading = read_pedigree(self.options)
        self.notes += reading.notes
        self._warn(reading.warnings)
        terms = [t for t in self.bound.terms if t.matrix and self.bound.relations[t.matrix].factor in OF_PEDIGREE]
        has_record = np.any([~np.isnan(self.table.reals[column]) for column in self.bound.trait_columns], axis=0)
        recorded = Labels.join([self.table.labels[k].take(has_record) for k in {term.classes[0] for term in terms}])
        if self.options.add_founders:
            new = recorded.take(~recorded.unknown & (pedigree.animals.find(recorded) < 0)).recode()[0].as_typed()
            self._warn(
                [f"{len(new)} animals were added to the pedigree without parents: {first_few(new)}."] * bool(new)
            )
        return prepare(pedigree, recorded, self.options)

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            self.listener.warn(warning)

    def _animal(self, _name: str, _relation: Relation) -> Related:
        structure = additive_relationships(self.pedigree, self.options.inbreeding)
        return structure, Population(structure.levels, "the pedigree", structure.groups)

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

        structure, warnings = given(
            matrix_of(self._source(relation), relation.file, self.file_options),
            relation.is_inverse,
            memory_of(self.options.memory),
        )
        self._warn(warnings)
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
        if not (path := self.options.folder / Path(relation.file).expanduser()).is_file():
            raise relation.place.error(f"there is no file {path}.")
        return path
