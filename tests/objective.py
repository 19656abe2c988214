"""The likelihood of the model in the current folder, without the dialogue."""

import numpy as np

from mtdfrun.direct import set_up_direct
from mtdfrun.inputs import read_inputs
from mtdfrun.linalg.engines import pick_engine
from mtdfrun.parameters import Space, layouts
from mtdfrun.relationships import Relationships
from mtdfrun.search.objective import Objective


def objective_at(matrices, engine="auto"):
    inputs = read_inputs()
    layout, relationships = layouts(inputs.model), Relationships(inputs)
    space = Space(layout, {name: np.array(matrices[name], float) for name in layout}, {})
    likelihood = set_up_direct(inputs, space, relationships, [], pick_engine(engine), 1e12).likelihood
    return Objective(likelihood, space, relationships, np.array([trait.variance for trait in inputs.model.traits]))
