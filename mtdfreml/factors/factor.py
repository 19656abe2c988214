"""A random factor: how it is written, and how its levels are made. One that cannot make them cannot be listed."""

from abc import ABC, abstractmethod

from mtdfprep.levels import Levels
from mtdfprep.model import Mention
from mtdfprep.strings.factors import RandomFactor
from mtdfreml.inputs.sources import Sources


class FactorKind(RandomFactor, ABC):
    @abstractmethod
    def levels(self, mention: Mention, sources: Sources) -> Levels:
        """Returns the levels and their structure, from the data and the other files of the run."""
