"""Questions v) to kk) of options 3 and 4: blocks of the inverse, contrasts, PEV and expectations."""

from dataclasses import dataclass, field

from common import limits
from common.design import Design
from common.dialogue import question
from common.dialogue.conversation import Dialogue
from common.dialogue.question import Question, Wording
from common.dialogue.sources import AnswerOutOfRange
from common.terms.effects import GENETIC

NUMBERS = "MTDF66 and MTDF21 list the equation numbers."
BLOCK = Wording("Calculate {} block of the inverse? 1 yes, 0 no", "Sampling variances and covariances of solutions.")
END_OF_RANGE = Wording("{} equation {}", NUMBERS)
CONTRAST = Wording("Calculate {} contrast? 1 yes, 0 no", "A weighted sum of solutions, with its standard error.")
ELEMENTS = Wording("Number of elements in the contrast", "2 for the difference between two levels.")
ELEMENT = Wording("Equation number and coefficient of element {}", f"For example: 4 -1. {NUMBERS}")
PREDICTIONS = Wording(
    "Calculate PBV, SEP and rTI? 1 yes, 0 no", "Breeding values, their standard errors and accuracies, in MTDF72."
)
ANIMAL = Wording("First-trait equation of the {} animal", "The animal's recoded ID plus the number of fixed equations.")
TRAIT = Wording("{} trait for each animal", "Second animal effects count as further traits, after the direct effects.")
EXPECTATIONS = Wording(
    "Calculate {} set of expectations of solutions? 1 yes, 0 no", "Shows what each solution estimates."
)


@dataclass
class Requests:
    """Equations, animals and genetic effects are counted from 0."""

    blocks: list[range] = field(default_factory=list)
    contrasts: list[list[tuple[int, float]]] = field(default_factory=list)
    predictions: tuple[range, range] | None = None  # animals and genetic effects
    expectations: list[tuple[range, range]] = field(default_factory=list)  # parameters and solutions
    fault: AnswerOutOfRange | None = None  # a piped number that cut the requests short


def ask_requests(dialogue: Dialogue, design: Design) -> Requests:
    """A wrong equation number in a pipe does not cost the requests before it."""
    requests = Requests()
    try:
        _ask(dialogue, design, requests)
    except AnswerOutOfRange as fault:
        requests.fault = fault
    return requests


def _ask(dialogue: Dialogue, design: Design, requests: Requests) -> None:
    def wanted(wording: Wording, so_far: int) -> bool:
        return dialogue.yes_no(wording.about("another" if so_far else "a"), "0")

    def equations(what: str, most: int) -> range:
        first = dialogue.integer(END_OF_RANGE.about("First", what), 1, design.equations)
        last = dialogue.integer(END_OF_RANGE.about("Last", what), first, min(design.equations, first + most - 1))
        return range(first - 1, last)

    def element(line: str) -> tuple[int, float]:
        question.refuse_decimal_comma(line, 1)
        equation, coefficient = question.numbers(line, 2)
        if abs(coefficient) > limits.LARGEST_VALUE:
            raise question.Unacceptable
        return question.whole(equation, 1, design.equations) - 1, coefficient

    while wanted(BLOCK, len(requests.blocks)):
        requests.blocks.append(equations("of the block", int(limits.PRINTED_ELEMENTS**0.5)))
    while wanted(CONTRAST, len(requests.contrasts)):
        expected = f"an equation number from 1 to {design.equations} and a coefficient"
        count = dialogue.integer(ELEMENTS, 1, design.equations)
        asked = (
            Question(ELEMENT.about(k + 1), expected, element, lambda e: f"{e[0] + 1} {e[1]!r}") for k in range(count)
        )
        requests.contrasts.append([dialogue.ask(request) for request in asked])
    if dialogue.yes_no(PREDICTIONS, "0"):
        genetic = design.of_kind(*GENETIC)
        before, stop = genetic[0].first, genetic[0].equations.stop
        first = dialogue.integer(ANIMAL.about("first"), before + 1, stop, before + 1)
        last = dialogue.integer(ANIMAL.about("last"), first, stop, stop)
        first_trait = dialogue.integer(TRAIT.about("First"), 1, len(genetic), 1)
        last_trait = dialogue.integer(TRAIT.about("Last"), first_trait, len(genetic), len(genetic))
        requests.predictions = range(first - 1 - before, last - before), range(first_trait - 1, last_trait)
    while wanted(EXPECTATIONS, len(requests.expectations)):
        parameters = equations("among the parameters", limits.PRINTED_ELEMENTS)
        solutions = equations("among the solutions", limits.PRINTED_ELEMENTS // len(parameters))
        requests.expectations.append((parameters, solutions))
