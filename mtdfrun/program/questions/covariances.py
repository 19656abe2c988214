"""Starting values: entering a matrix, checking it, and holding parts of it constant."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from common.arrays import Floats
from common.dialogue import question
from common.dialogue.conversation import Dialogue
from common.dialogue.question import Question, Unacceptable, Wording
from common.formatting import fields
from common.terms.covariance import Covariance
from mtdfrun.equations.parameters import independent_blocks, is_positive_definite

END, SHOW_POSITIONS = 0, -1
VERDICTS = "a whole number from 0 to 2; or y or n"
SMALLEST, LARGEST = 1e-120, 1e120
ENTRY = Wording(
    "Position and value of one {} (co)variance; 0 0 ends, -1 0 shows the positions",
    "For example: 1 25.0. What is left at 0 stays 0 throughout, so enter a small covariance to have it estimated.",
)
CORRECT = Wording(
    "Are the {} values correct? 1 yes, 0 enter them again, 2 show them again",
    "After 0 the values stay as they are until you replace them.",
)
HELD_COUNT = Wording("Number of {} (co)variances to hold constant", "They keep their starting values. Zeros always do.")
HELD = Wording(
    "Position of one {} (co)variance to hold constant", "Numbered as when entering. Several may stand on one line."
)


@dataclass(frozen=True)
class MatrixQuestions:
    dialogue: Dialogue
    layout: Covariance
    needs_every_variance: bool
    suggest: Callable[[], Floats] | None  # only a terminal shows suggestions

    def starting_values(self) -> Floats:
        matrix = np.zeros((len(self.layout.labels),) * 2)
        while True:
            self.dialogue.show(self._positions())
            while (entry := self._entry(matrix))[0] != END:
                if entry[0] == SHOW_POSITIONS:
                    self.dialogue.show(self._positions())
                else:
                    i, j = self.layout.elements[entry[0] - 1]
                    matrix[i, j] = matrix[j, i] = entry[1]
            verdict = 2
            while verdict == 2:
                self.dialogue.show(self._table(lambda i, j: float(matrix[i, j])))
                verdict = self.dialogue.ask(
                    Question(CORRECT.about(self.layout.title), VERDICTS, _verdict, suggestion="1")
                )
            if verdict == 1:
                if (fault := self._fault(matrix)) is None:
                    return matrix
                self.dialogue.overrule(fault, 0)

    def held(self) -> list[int]:
        title, positions = self.layout.title, len(self.layout.elements)
        count = self.dialogue.integer(HELD_COUNT.about(title), 0, positions, suggestion=0)
        check = partial(question.whole, low=1, high=positions)
        return sorted(set(self.dialogue.several(HELD.about(title), count, f"a position from 1 to {positions}", check)))

    def _entry(self, matrix: Floats) -> tuple[int, float]:
        elements = self.layout.elements

        def parse(line: str) -> tuple[int, float]:
            position = question.whole(question.numbers(line, 1)[0], SHOW_POSITIONS, len(elements))
            if position == SHOW_POSITIONS:
                return position, 0.0
            question.refuse_decimal_comma(line, 1)
            value = question.numbers(line, 2)[1]
            if position == END or value == 0:
                return position, 0.0
            i, j = elements[position - 1]
            if not self.layout.may_covary(i, j):
                raise Unacceptable(
                    f"The {self.layout.describe(i, j)} cannot be estimated: uncorrelated effects covary only across "
                    "traits, and not when they come from different columns. Leave it at 0."
                )
            if i == j and value < 0:
                raise Unacceptable(f"The {self.layout.describe(i, j)} cannot be negative.")
            if not SMALLEST < abs(value) < LARGEST:
                raise Unacceptable(f"Give 0, or a size between {SMALLEST:g} and {LARGEST:g}.")
            return position, value

        expected = f"a position from 1 to {len(elements)} and a value, or 0 0"
        wording = ENTRY.about(self.layout.title)
        return self.dialogue.ask(Question(wording, expected, parse, spell_entry, self._suggestion(matrix)))

    def _suggestion(self, matrix: Floats) -> str:
        """The next position after the last one filled."""
        if self.suggest is None:
            return ""
        numbered = list(enumerate(self.layout.elements, 1))
        last, suggested = max((k for k, at in numbered if matrix[at]), default=0), self.suggest()
        return next((f"{k} {suggested[at]:.3g}" for k, at in numbered[last:] if suggested[at]), "0 0")

    def _fault(self, matrix: Floats) -> str | None:
        title = self.layout.title
        for i in np.flatnonzero(np.diag(matrix) == 0).tolist():
            if self.needs_every_variance or matrix[i].any():
                position = self.layout.positions[i, i]
                return f"the {title} {self.layout.describe(i, i)} is 0. Enter a positive value at position {position}."
        for members in independent_blocks(matrix):
            if not is_positive_definite(matrix[np.ix_(members, members)]):
                return (
                    f"the {title} starting values for {', '.join(self.layout.labels[k] for k in members)} are not "
                    "positive definite: they imply a correlation of 1 or beyond. Enter smaller covariances."
                )
        return None

    def _positions(self) -> str:
        table = self._table(lambda i, j: str(self.layout.positions[j, i]))
        return f"Positions of the {self.layout.title} (co)variances:\n{table}"

    def _table(self, cell: Callable[[int, int], float | str]) -> str:
        labels = self.layout.labels
        rows = [fields(label, *(cell(i, j) for j in range(i + 1))) for i, label in enumerate(labels)]
        return "\n".join([fields("", *labels), *rows])


def _verdict(line: str) -> int:
    said = question.yes_or_no(line)
    return question.whole(question.numbers(line, 1)[0], 0, 2) if said is None else int(said)


def spell_entry(entry: tuple[int, float]) -> str:
    return f"{entry[0]} {float(entry[1])!r}" if entry[1] else f"{entry[0]} 0"
