"""The questions of mtdfprep."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from common import limits
from common.dialogue import question
from common.dialogue.conversation import Dialogue
from common.dialogue.question import Question, Unacceptable, Wording
from common.files import names
from common.files.model import Kind

FILE = Wording("Name of the data file", "Text, CSV or xlsx, with one record on each line. Tab completes the name.")
INTEGERS = Wording(
    "Number of integer fields on each line",
    "The columns at the start of the line that hold IDs and classes, which may be text. The real fields follow them.",
)
REALS = Wording("Number of real fields on each line", "The columns after the integer fields: traits and covariates.")
TRAITS = Wording("Number of traits", "How many traits to analyse together.")
NAME = Wording("Name of {}", "A label for the reports. It ends at a tab or at two blanks.")
REAL_POSITION = Wording("Position of {} among the reals", "Counted from 1, starting after the integer fields.")
INTEGER_POSITION = Wording("Position of {} among the integers", "Its column in the data file, counted from 1.")
MISSING = Wording("Value that means {} is missing", "Such as 0 or -99. NA, a full stop and an empty cell always do.")
COVARIATES = Wording("Number of covariates for {}", "Continuous variables to regress on, such as age.")
ORDER = Wording("Highest power of {}", "1 for a straight line, 2 for a quadratic, and so on.")
FIXED = Wording("Number of fixed effects for {}", "Classes such as herd or sex. No mean is fitted without one.")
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
class Answers:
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

    def real_column(self, position: int) -> int:
        return self.integers + position - 1

    def label_columns(self) -> set[int]:
        return {effect.position - 1 for _, effect in self.effects_in_order() if effect.kind != Kind.COVARIATE}

    def real_columns(self) -> set[int]:
        covariates = [effect.position for _, effect in self.effects_in_order() if effect.kind == Kind.COVARIATE]
        return {self.real_column(position) for position in covariates + [trait.position for trait in self.traits]}


def ask(dialogue: Dialogue, animals: int) -> Answers:
    file = dialogue.file(FILE)
    description = dialogue.description()
    whole_line = dialogue.columns_preview(file, width=2)
    integers = dialogue.integer(INTEGERS, 1, limits.FIELDS_PER_LINE, preview=whole_line)
    reals = dialogue.integer(REALS, 1, limits.FIELDS_PER_LINE, preview=whole_line)
    model = _ModelQuestions(dialogue, file, integers, reals, animals)
    traits = tuple(model.trait(k + 1) for k in range(dialogue.integer(TRAITS, 1, limits.TRAITS)))
    kinds = {effect.kind for trait in traits for effect in trait.effects}
    fixed_labels = bool(kinds & {Kind.COVARIATE, Kind.FIXED}) and dialogue.yes_no(FIXED_LABELS, "1", if_absent="1")
    uncorrelated_labels = Kind.UNCORRELATED in kinds and dialogue.yes_no(UNCORRELATED_LABELS, "1", if_absent="1")
    return Answers(file, description, integers, reals, traits, fixed_labels, uncorrelated_labels)


class _ModelQuestions:
    def __init__(self, dialogue: Dialogue, file: Path, integers: int, reals: int, animals: int) -> None:
        self.dialogue, self.integers, self.reals, self.animals = dialogue, integers, reals, animals
        self.integer_preview = dialogue.columns_preview(file, 0, integers, integers + reals)
        self.real_preview = dialogue.columns_preview(file, integers, reals, integers + reals)
        self.animal: EffectAnswers | None = None

    def trait(self, number: int) -> TraitAnswers:
        name = self.dialogue.name(NAME.about(f"trait {number}"))
        position = self._real_position(name)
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

    def _several(self, how_many: Wording, one: Callable[[int], EffectAnswers]) -> list[EffectAnswers]:
        return [one(k + 1) for k in range(self.dialogue.integer(how_many, 0, limits.EFFECTS_PER_TRAIT))]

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
        return self.dialogue.integer(INTEGER_POSITION.about(name), 1, self.integers, preview=self.integer_preview)

    def _real_position(self, name: str) -> int:
        return self.dialogue.integer(REAL_POSITION.about(name), 1, self.reals, preview=self.real_preview)
