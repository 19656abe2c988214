"""The keys of [genomic], which are also flags. Nothing here loads NumPy."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class GenomicSettings:
    maf: float = 0.0
    blend: float = 0.05
    tune: bool = True
    tau: float = 1.0
    omega: float = 1.0
    core: int | Path | None = None  # a number of animals, or a file of their IDs

    @property
    def in_words(self) -> str:
        return ", ".join(
            f"{key} = {str(value).lower() if isinstance(value, bool) else value}"
            for key, value in vars(self).items()
            if value is not None
        )


RANGES = {"maf": (0.0, 0.5), "blend": (0.0, 1.0), "tau": (0.001, 100.0), "omega": (0.0, 2.0)}
