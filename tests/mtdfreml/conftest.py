import warnings

import numpy as np
import pandas as pd
import pytest

import mtdfreml
from tests.programs import ROOT


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    runs = tmp_path_factory.mktemp("cache")
    monkeypatch.setattr("mtdfreml.resuming.runs_folder", lambda: runs)


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", mtdfreml.AnalysisWarning)
        yield


@pytest.fixture
def mice(folder):
    """The mouse data with a header, also written as mice.csv and parents.csv."""
    names = ["id", "sire", "dam", "generation", "sex", "size", "litter", "born", "weight", "intake"]
    data = pd.read_csv(ROOT / "mouse_data/mouse.dat", sep=r"\s+", names=names)
    data["sex"] = np.where(data["sex"] == 1, "M", "F")
    data.to_csv("mice.csv", index=False)
    pedigree = pd.read_csv(ROOT / "mouse_data/mouse.ped", sep=r"\s+", names=["id", "sire", "dam"], usecols=range(3))
    pedigree.to_csv("parents.csv", index=False)
    return data
