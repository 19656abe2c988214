"""The likelihood of the model in the current folder, without the dialogue."""

import numpy as np

from mtdfrun.analysis import Analysis, Start
from mtdfrun.equations.parameters import Space
from mtdfrun.program.inputs import read_inputs
from mtdfrun.search.objective import Objective
from mtdfrun.settings import Settings


def objective_at(matrices, engine="auto"):
    design = read_inputs().design
    space = Space(design, {name: np.array(matrices[name], float) for name in design.covariances}, {})
    return Objective(Analysis(Start(space), Settings(engine=engine)).set_up(estimating=False)[1], space)
