"""The questions of mtdfprep."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from common import limits
from common.dialogue import question
from common.dialogue.conversation import Dialogue
from common.dialogue.preview import Preview
from common.dialogue.question import Question, Unacceptable, Wording
from common.files import names
from common.table.options import TableOptions
from common.terms.effects import GENETIC, Kind
from mtdfprep.model import Mention, Model, ModelTerm, Regressor, Response, Shape

MATRICES = {Kind.FIXED: "", Kind.ANIMAL: "G", Kind.SECOND_ANIMAL: "G", Kind.UNCORRELATED: "C"}
FILE = Wording("Name of the data file", "Text, CSV or xlsx, with one record on each line. Tab completes the name.")
INTEGERS = Wording(
    "Number of integer fields on each line",
    "The columns at the start of the line that hold IDs and classes, which may be text. The real fields follow "
    "them. An ID or class that stands further right is counted among the reals, and can still be used.",
)
REALS = Wording("Number of real fields on each line", "The columns after the integer fields: traits and covariates.")
TRAITS = Wording("Number of traits", "How many traits to analyse together.")
NAME = Wording("Name of {}", "A label for the reports. It ends at a tab or at two blanks.")
REAL_POSITION = Wording(
    "Position of {} among the reals", "Counted from 1, starting after the integer fields; or its name in the header."
)
INTEGER_POSITION = Wording(
    "Position of {} among the integers", "Its column in the data file, counted from 1, or its name in the header."
)
MISSING = Wording("Value that means {} is missing", "Such as 0 or -99. NA, a full stop and an empty cell always do.")
COVARIATES = Wording("Number of covariates for {}", "Continuous variables to regress on, such as age.")
ORDER = Wording("Highest power of {}", "1 for a straight line, 2 for a quadratic, and so on.")
FIXED = Wording("Number of fixed effects for {}", "Classes such as herd or sex. Without one, a mean needs --fit-mean.")
LIST_LEVELS = Wording("List the levels of {} in MTDF66? 1 yes, 0 no", "Each level with its count and mean.")
ANIMALS = Wording("Number of animals in A-inverse", "As mtdfnrm reported it, with base animals and genetic groups.")
SECOND = Wording(
    "Is there a second animal effect for {}? 1 yes, 0 no",
    "Another effect that follows the pedigree, most often the maternal genetic effect of the dam.",
)
UNCORRELATED = Wording(
    "Number of uncorrelated random effects for {}",
    "Random classes without relationships, such as litter or permanent environment.",
)
FIXED_LABELS = Wording(
    "Write labels for covariates and fixed effects to MTDF21? 1 yes, 0 no", "The level behind each equation number."
)
UNCORRELATED_LABELS = Wording(
    "Write labels for uncorrelated random effects to MTDF22? 1 yes, 0 no", "The level behind each equation number."
)


@dataclass(frozen=True)
class EffectAnswers:
    kind: Kind
    name: str
    position: int
    order: int = 0
    list_levels: bool = False


@dataclass(frozen=True)
class TraitAnswers:
    name: str
    position: int
    missing: float
    effects: tuple[EffectAnswers, ...]


@dataclass(frozen=True)
class DataAnswers:
    file: Path
    description: tuple[str, ...]
    integers: int
    reals: int
    traits: tuple[TraitAnswers, ...]
    write_fixed_labels: bool
    write_uncorrelated_labels: bool

    def effects_in_order(self) -> list[tuple[int, EffectAnswers]]:
        """Each effect with its trait, in the order of the equations."""
        pairs = [(k, effect) for k, trait in enumerate(self.traits) for effect in trait.effects]
        return [(k, effect) for kind in Kind for k, effect in pairs if effect.kind == kind]

    def model(self, fit_mean: bool) -> Model:
        def real_column(position: int) -> int:
            return self.integers + position - 1

        terms = []
        for k, effect in self.effects_in_order():
            if effect.kind == Kind.COVARIATE:
                powers = Regressor(real_column(effect.position), Shape.POWERS, effect.order)
                terms.append(ModelTerm(effect.kind, k, effect.name, coefficients=(powers,)))
            else:
                column, matrix = (effect.position - 1,), MATRICES[effect.kind]
                mentions = (Mention(matrix, column),) if effect.kind in GENETIC else ()
                terms.append(ModelTerm(effect.kind, k, effect.name, column, matrix=matrix, mentions=mentions))
        with_mean = {term.trait for term in terms if term.kind == Kind.FIXED}
        terms += [ModelTerm(Kind.FIXED, k, "mean") for k in range(len(self.traits)) if fit_mean and k not in with_mean]
        terms.sort(key=lambda term: (list(Kind).index(term.kind), term.trait))
        responses = (Response(trait.name, real_column(trait.position), trait.missing) for trait in self.traits)
        return Model(tuple(responses), tuple(terms))


def ask(dialogue: Dialogue, animals: int, options: TableOptions) -> DataAnswers:
    file = dialogue.file(FILE)
    description = dialogue.description()
    preview = Preview(file, options)
    integers = dialogue.integer(INTEGERS, 0, limits.FIELDS_PER_LINE, preview=preview.text)
    reals = dialogue.integer(REALS, 1, limits.FIELDS_PER_LINE, preview=preview.text)
    model = _ModelQuestions(dialogue, preview, integers, reals, animals)
    traits = tuple(model.trait(k + 1) for k in range(dialogue.integer(TRAITS, 1, limits.TRAITS)))
    kinds = {effect.kind for trait in traits for effect in trait.effects}
    fixed_labels = bool(kinds & {Kind.COVARIATE, Kind.FIXED}) and dialogue.yes_no(FIXED_LABELS, "1", if_absent="1")
    uncorrelated_labels = Kind.UNCORRELATED in kinds and dialogue.yes_no(UNCORRELATED_LABELS, "1", if_absent="1")
    return DataAnswers(file, description, integers, reals, traits, fixed_labels, uncorrelated_labels)


class _ModelQuestions:
    def __init__(self, dialogue: Dialogue, preview: Preview, integers: int, reals: int, animals: int) -> None:
        self.dialogue, self.preview, self.animals = dialogue, preview, animals
        self.integers, self.reals = integers, reals
        self.animal: EffectAnswers | None = None
        self.trait_column = -1

    def trait(self, number: int) -> TraitAnswers:
        name = self.dialogue.name(NAME.about(f"trait {number}"))
        position = self._real_position(name)
        self.trait_column = self.integers + position - 1
        missing = self.dialogue.real(MISSING.about(name))
        effects = self._several(COVARIATES.about(name), lambda k: self._covariate(f"covariate {k} of {name}", position))
        effects += self._several(FIXED.about(name), lambda k: self._class(Kind.FIXED, f"fixed effect {k} of {name}"))
        self.animal = self.animal or self._animal()
        effects.append(self.animal)
        if self.dialogue.yes_no(SECOND.about(name), "0"):
            second = self.dialogue.name(NAME.about(f"the second animal effect of {name}"))
            effects.append(EffectAnswers(Kind.SECOND_ANIMAL, second, self._integer_position(second)))
        effects += self._several(
            UNCORRELATED.about(name), lambda k: self._class(Kind.UNCORRELATED, f"uncorrelated effect {k} of {name}")
        )
        return TraitAnswers(name, position, missing, tuple(effects))

    def _several(self, how_many: Wording, ask_effect: Callable[[int], EffectAnswers]) -> list[EffectAnswers]:
        return [ask_effect(k + 1) for k in range(self.dialogue.integer(how_many, 0, limits.EFFECTS_PER_TRAIT))]

    def _covariate(self, which: str, trait_position: int) -> EffectAnswers:
        name = self.dialogue.name(NAME.about(which))
        if (position := self._real_position(name)) == trait_position:
            self.dialogue.reject("a trait cannot be its own covariate. Give the position of another column.")
        order = self.dialogue.integer(ORDER.about(name), 1, limits.POLYNOMIAL_ORDER, suggestion=1)
        return EffectAnswers(Kind.COVARIATE, name, position, order)

    def _class(self, kind: Kind, which: str) -> EffectAnswers:
        name = self.dialogue.name(NAME.about(which))
        position = self._integer_position(name)
        return EffectAnswers(kind, name, position, list_levels=self.dialogue.yes_no(LIST_LEVELS.about(name), "1"))

    def _animal(self) -> EffectAnswers:
        def parse(line: str) -> int:
            if (stated := question.numbers(line, 1)[0]) != self.animals:
                raise Unacceptable(
                    f"{stated:.15g} animals do not agree with the {self.animals} in {names.ANIMALS}. "
                    f"Answer {self.animals}, or run mtdfnrm on the right pedigree."
                )
            return self.animals

        position = self._integer_position("the animal ID")
        self.dialogue.ask(Question(ANIMALS, str(self.animals), parse, suggestion=str(self.animals)))
        return EffectAnswers(Kind.ANIMAL, "Animal w/ full A-1", position)

    def _integer_position(self, name: str) -> int:
        position = self._position(INTEGER_POSITION, name, range(self.integers + self.reals))
        if position - 1 == self.trait_column:
            self.dialogue.reject(f"column {position} is the trait itself. Give the position of an ID or a class.")
        return position

    def _real_position(self, name: str) -> int:
        return self._position(REAL_POSITION, name, range(self.integers, self.integers + self.reals))

    def _position(self, wording: Wording, name: str, columns: range) -> int:
        """Asks for a column's position. Where the header has the name that was just given, that column is suggested."""
        named = self.preview.column_named(name) if self.dialogue.source.is_typed else None
        suggestion = columns.index(named) + 1 if named is not None and named in columns else ""
        return self.dialogue.position(wording.about(name), self.preview, columns, suggestion)
