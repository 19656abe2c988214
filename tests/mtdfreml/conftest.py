import warnings

import pytest

import mtdfreml
from mouse_data.workbook import tables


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
    found = tables()
    found["records"].to_csv("mice.csv", index=False)
    found["pedigree"].to_csv("parents.csv", index=False)
    return found["records"]
