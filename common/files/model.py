"""MTDF50: the traits, the effects and their equations."""

from dataclasses import asdict, dataclass
from enum import Enum

from common.files import names
from common.files.folder import Batch
from common.files.stored import StoredFile

FILE = StoredFile(names.MODEL, "Run mtdfprep.")


class Kind(str, Enum):
    """The kinds of effect, in the order of their equations."""

    COVARIATE = "covariate"
    FIXED = "fixed"
    ANIMAL = "animal"
    SECOND_ANIMAL = "second animal"
    UNCORRELATED = "uncorrelated"

    def __str__(self) -> str:
        return self.value


GENETIC = (Kind.ANIMAL, Kind.SECOND_ANIMAL)


@dataclass(frozen=True)
class Trait:
    name: str
    position: int
    records: int
    mean: float
    variance: float
    most_records_of_an_animal: int


@dataclass(frozen=True)
class Effect:
    kind: Kind
    trait: int  # counted from 0
    name: str
    position: int  # among the reals for a covariate, else among the integers
    first: int  # equation, counted from 0
    size: int  # levels, or the order of a polynomial
    mean: float = 0.0  # taken off a covariate

    @property
    def equations(self) -> slice:
        return slice(self.first, self.first + self.size)


@dataclass(frozen=True)
class Model:
    description: tuple[str, ...]
    traits: tuple[Trait, ...]
    effects: tuple[Effect, ...]  # in the order of their equations
    animals: int
    animals_fingerprint: str
    a_inverse_fingerprint: str  # empty unless mtdfnrm wrote MTDF44
    fingerprint: str  # of the equations and the records; names do not enter it

    @property
    def equations(self) -> int:
        return self.effects[-1].equations.stop

    def of_kind(self, *kinds: Kind) -> list[Effect]:
        return [effect for effect in self.effects if effect.kind in kinds]

    def effect_of(self, equation: int) -> Effect:
        return next(effect for effect in self.effects if equation < effect.equations.stop)


def write_model(batch: Batch, model: Model) -> None:
    FILE.write_document(batch, {"equations": model.equations, **asdict(model)})


def read_model() -> Model:
    stored = FILE.read_document()
    return Model(
        description=tuple(stored["description"]),
        traits=tuple(Trait(**trait) for trait in stored["traits"]),
        effects=tuple(Effect(**effect | {"kind": Kind(effect["kind"])}) for effect in stored["effects"]),
        animals=stored["animals"],
        animals_fingerprint=stored["animals_fingerprint"],
        a_inverse_fingerprint=stored["a_inverse_fingerprint"],
        fingerprint=stored["fingerprint"],
    )
