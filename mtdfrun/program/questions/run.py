"""Questions a) to u), and MTDF4: the same questions, answered for a cold restart."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, partial

from common.arrays import Floats
from common.dialogue import question
from common.dialogue.conversation import Dialogue
from common.dialogue.question import OutOfRange, Wording
from common.dialogue.sources import Scripted
from common.structures.parameter import Matrices
from common.terms.effects import GENETIC, Kind
from mtdfrun.analysis import Start
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.starting_values import suggest
from mtdfrun.program import saved
from mtdfrun.program.inputs import NumberedInputs
from mtdfrun.program.questions import covariances
from mtdfrun.program.questions.requests import Requests, ask_requests

CONTINUATION = Wording(
    "Is this a continuation of the previous run? 1 yes, 0 no",
    "Yes takes the (co)variances and constraints from MTDF54: to search further, or to get solutions at the estimates.",
)
OPTION = Wording(
    "Option: 1 variance components; 2 solutions; 3 sampling variances; 4 solutions and sampling variances",
    "Only option 1 estimates (co)variances. Options 2 to 4 take them as given.",
)
CONSTRAINT_COUNT = Wording(
    "Number of constraints", "0 is usual: dependent equations are found and set to zero for you."
)
CONSTRAINT = Wording(
    "Equation to set to zero", "A fixed level, covariate or genetic group. MTDF21 lists their numbers."
)
REORDERED = Wording(
    "Have the equations been reordered, so that MTDF58 exists? 1 yes, 0 no",
    "Yes saves a little time; 0 is always safe.",
)
WRITE_FIXED = Wording(
    "Write solutions for covariates and fixed effects to MTDF77? 1 yes, 0 no", "One line to an equation."
)
WRITE_ANIMAL = Wording(
    "Write solutions for animals to MTDF78? 1 yes, 0 no", "The breeding values, one line to an animal."
)
WRITE_UNCORRELATED = Wording(
    "Write solutions for uncorrelated random effects to MTDF79? 1 yes, 0 no", "One line to an equation."
)
MERGE_LABELS = Wording(
    "Merge labels with these solutions? 1 yes, 0 no", "Adds the trait, effect and level to each line."
)
CRITERION = Wording(
    "Convergence criterion",
    "For the simplex, the variance of -2 log L among its vertices; for other searches, a change in -2 log L.",
)
ROUNDS = Wording("Largest number of rounds", "The simplex may need thousands; --search ai seldom more than 20.")


class Option(IntEnum):
    ESTIMATE = 1
    SOLVE = 2
    SAMPLING_VARIANCES = 3
    SOLVE_AND_SAMPLING_VARIANCES = 4


@dataclass(frozen=True)
class RunAnswers:
    description: tuple[str, ...]
    option: Option
    start: Start
    write_fixed: bool
    label_fixed: bool
    write_animal: bool
    write_uncorrelated: bool
    label_uncorrelated: bool
    criterion: float
    rounds: int
    requests: Requests


def ask(dialogue: Dialogue, inputs: NumberedInputs) -> RunAnswers:
    description = dialogue.description()
    earlier = dialogue.load_if_yes(CONTINUATION, lambda: saved.read_checkpoint(inputs.fingerprint))
    option = Option(dialogue.integer(OPTION, 1, 4, suggestion=1))
    if earlier:
        checkpoint, constraints = earlier
        start = Start(
            Space(inputs.design, checkpoint.matrices, checkpoint.held), tuple(constraints), checkpoint=checkpoint
        )
    else:
        start = _cold_start(dialogue, inputs, option)
    write_fixed = dialogue.yes_no(WRITE_FIXED, "1")
    label_fixed = write_fixed and dialogue.yes_no(MERGE_LABELS, "1")
    write_animal = dialogue.yes_no(WRITE_ANIMAL, "1")
    write_uncorrelated = "C" in start.space.layout and dialogue.yes_no(WRITE_UNCORRELATED, "1")
    label_uncorrelated = write_uncorrelated and dialogue.yes_no(MERGE_LABELS, "1")
    criterion, rounds, requests = 0.0, 0, Requests()
    if option == Option.ESTIMATE:
        criterion = dialogue.real(CRITERION, lowest=0, suggestion="1e-8")
        rounds = dialogue.integer(ROUNDS, 0, 10**9, suggestion=2000)
    elif option != Option.SOLVE:
        requests = ask_requests(dialogue, inputs.design)
    writes = write_fixed, label_fixed, write_animal, write_uncorrelated, label_uncorrelated
    return RunAnswers(description, option, start, *writes, criterion, rounds, requests)


def _cold_start(dialogue: Dialogue, inputs: NumberedInputs, option: Option) -> Start:
    constraints = _constraints(dialogue, inputs)
    order = dialogue.load_if_yes(REORDERED, lambda: saved.read_order(inputs))
    matrices: dict[str, Floats] = {}
    held: dict[str, list[int]] = {}
    for name, covariance in inputs.design.covariances.items():
        suggestion = cache(partial(suggest, inputs.design, covariance)) if dialogue.source.is_typed else None
        questions = covariances.MatrixQuestions(
            dialogue, covariance, name == "R" or (name == "G" and inputs.relationships.groups > 0), suggestion
        )
        matrices[name] = questions.starting_values()
        held[name] = questions.held() if option == Option.ESTIMATE else []
    return Start(Space(inputs.design, matrices, held), constraints, order)


def _constraints(dialogue: Dialogue, inputs: NumberedInputs) -> tuple[int, ...]:
    ranges = [range(inputs.design.of_kind(Kind.ANIMAL)[0].first)]
    ranges += [
        range(effect.first, effect.first + inputs.relationships.groups) for effect in inputs.design.of_kind(*GENETIC)
    ]
    expected = "a fixed equation: " + ", ".join(f"{bounds.start + 1} to {bounds.stop}" for bounds in ranges if bounds)

    def check(value: float) -> int:
        equation = question.whole(value, 1, inputs.design.equations)
        if not any(equation - 1 in bounds for bounds in ranges):
            raise OutOfRange("That is a random effect, which needs no constraint.")
        return equation

    count = dialogue.integer(CONSTRAINT_COUNT, 0, sum(map(len, ranges)), suggestion=0)
    return tuple(sorted({equation - 1 for equation in dialogue.several(CONSTRAINT, count, expected, check)}))


def restart_answers(dialogue: Dialogue, inputs: NumberedInputs, start: Start, final: Matrices) -> list[str]:
    """The answers given, made a cold start from the final (co)variances."""
    given: defaultdict[str, list[str]] = defaultdict(list)
    for said in dialogue.transcript:
        given[said.question.wording.template].append(said.answer)
    layout = start.space.layout
    held = [list(start.space.held.get(name, ())) for name in layout]
    entries = [
        covariances.spell_entry(entry)
        for name, covariance in layout.items()
        for entry in [
            *((k, final[name][at]) for k, at in enumerate(covariance.elements, 1) if final[name][at]),
            (0, 0.0),
        ]
    ]
    changed: dict[Wording, Sequence[object]] = {
        CONTINUATION: [0],
        CONSTRAINT_COUNT: [len(start.constraints)],
        CONSTRAINT: [equation + 1 for equation in start.constraints],
        REORDERED: [0],
        covariances.ENTRY: entries,
        covariances.CORRECT: [1] * len(layout),
        covariances.HELD_COUNT: [len(positions) for positions in held],
        covariances.HELD: [position for positions in held for position in positions],
    }
    replay = Dialogue(Scripted(given | {wording.template: list(map(str, lines)) for wording, lines in changed.items()}))
    replay.run(partial(ask, inputs=inputs))
    return replay.answer_file()
