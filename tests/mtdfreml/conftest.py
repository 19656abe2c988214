import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import mtdfreml
from mouse_data.workbook import tables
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
    found = tables()
    found["records"].to_csv("mice.csv", index=False)
    found["pedigree"].to_csv("parents.csv", index=False)
    return found["records"]


@pytest.fixture
def cluster(folder):
    """A real scheduler, whose two workers each have a folder of their own."""
    distributed = pytest.importorskip("distributed")
    own = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp", scheduler_kwargs=own) as scheduler:
        flags = "--nthreads 2 --no-nanny --no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
        command, processes = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address], []
        for name in ("one", "other"):
            Path(name).mkdir()
            environment = os.environ | {"PYTHONPATH": str(ROOT)}
            processes.append(
                subprocess.Popen([*command, *flags.split()], cwd=name, env=environment, stderr=subprocess.DEVNULL)
            )
        with distributed.Client(scheduler) as client:
            client.wait_for_workers(2, 60)
            yield client
        for process in processes:
            process.kill()
            process.wait()
