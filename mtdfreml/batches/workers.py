"""Runs tasks that share one large input: in turn, on local processes, or on a Dask cluster."""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from common import VERSION
from common.errors import DataError, UserError
from common.machine.resources import BLAS_THREADS, available_cores
from mtdfreml.keys import Options
from mtdfreml.observing import Listener
from mtdfrun.linalg.threads import blas_threads

INSTALL = 'Install it with: pip install "distributed"'
LOOPBACK, CONNECT_SECONDS, POLL_SECONDS, RESTARTS = "127.0.0.1", 10, 0.5, 4
Work = Callable[[Any, Any], Any]  # of the shared input and a task
_own, _lock, _limits = threading.local(), threading.Lock(), []  # type: ignore[var-annotated]


class Workers:
    """This one runs the tasks in turn."""

    count = 1  # that share this machine's memory

    def __init__(self, shared: Any) -> None:
        self.shared = shared

    def run(self, work: Work, tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """The number and result of each, as they end. A task that cannot be run has an exception for its result."""
        for number, task in enumerate(tasks):
            with blas_threads(1):
                result = work(self.shared, task)
            yield number, result

    def in_order(self, what: str, work: Work, tasks: Sequence[Any]) -> Iterator[Any]:
        """Yields the results in the order of the tasks, and raises the failure of any. `what` names a task."""
        ended, due = {}, 0
        for number, result in self.run(work, tasks):
            if isinstance(result, Exception):
                raise type(result)(f"{what} failed: {result}")
            ended[number] = result
            while due in ended:
                yield ended.pop(due)
                due += 1


class _WithoutInput(NamedTuple):
    worker: str  # its address


class OnDask(Workers):
    """The input is the result of a task, so that the scheduler can replace it if its worker dies.

    After the first run, tasks name it only for a worker that asks. Else they would all queue where it is stored.
    """

    runs = 0

    def __init__(self, shared: Any, client: Any, listener: Listener, watch: Callable[[], None], count: int) -> None:
        self.client, self.listener, self.watch, self.count, self.name = client, listener, watch, count, uuid.uuid4().hex
        self.shared = self._submit(bytes, pickle.dumps(shared, 5), key=f"mtdfreml-inputs-{self.name}")

    def _submit(self, *call: Any, **settings: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(*call, pure=False, **settings)

    def run(self, work: Work, tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        pending: dict[Any, int] = {}
        news, self.runs = threading.Event(), self.runs + 1

        def submit(number: int, shared: Any, **settings: Any) -> None:
            call = _entry(), VERSION, self.name, shared, pickle.dumps((work, tasks[number]))
            pending[future := self._submit(*call, priority=-number, **settings)] = number
            future.add_done_callback(lambda _: news.set())

        try:
            for number in range(len(tasks)):
                submit(number, self.shared if self.runs == 1 else None)
            while pending:
                news.wait(POLL_SECONDS)
                news.clear()
                if not (ended := [future for future in pending if future.done()]):
                    self.watch()
                for number, result in ((pending.pop(future), _result_of(future)) for future in ended):
                    if isinstance(result, _WithoutInput):
                        submit(number, self.shared, workers=[result.worker], allow_other_workers=True)
                    else:
                        yield number, result
        finally:
            with contextlib.suppress(Exception):
                self.client.cancel(list(pending))


def _result_of(future: Any) -> Any:
    try:
        return pickle.loads(future.result())
    except Exception as problem:
        if type(problem).__name__ == "KilledWorker":
            return UserError("it killed each worker that ran it, as a lack of memory does. Use fewer --workers.")
        if isinstance(problem, ImportError):
            return UserError(str(problem))
        return problem if isinstance(problem, UserError) else UserError(f"{type(problem).__name__}: {problem}")


def _entry() -> Callable[..., bytes]:
    """A local function is sent whole, so that a worker or a scheduler without this package can still unpack it."""

    def mtdfreml_job(*arguments: Any) -> bytes:
        try:
            from mtdfreml.batches.workers import _on_worker as work
        except ImportError as problem:
            raise ImportError(
                f"a worker cannot import MTDFREML ({problem}). Install this release on every worker."
            ) from None
        return work(*arguments)

    return mtdfreml_job


def _on_worker(version: str, name: str, shared: bytes | None, task: bytes) -> bytes:
    """Each of a worker's threads unpacks the input once. BLAS has one thread while any of them is at work."""
    if version != VERSION:
        raise UserError(f"a worker has MTDFREML {VERSION}, and this is {version}. Install the same release on all.")
    if getattr(_own, "name", None) != name:
        if shared is None:
            from distributed import get_worker

            return pickle.dumps(_WithoutInput(get_worker().address))
        _own.name, _own.shared = name, pickle.loads(shared)
    work, argument = pickle.loads(task)
    with _lock:
        _limits.append(blas_threads(1))
    try:
        return pickle.dumps(work(_own.shared, argument))
    finally:
        with _lock, _limits.pop():
            pass


@contextlib.contextmanager
def workers_for(shared: Any, tasks: int, options: Options, listener: Listener) -> Iterator[Workers]:
    count = min(options.workers or options.threads or available_cores(), tasks)
    if tasks == 0 or (options.scheduler is None and count <= 1):
        yield Workers(shared)
    elif find_spec("distributed") is None:
        if options.scheduler is not None:
            raise UserError(f"--scheduler needs Dask's package distributed. {INSTALL}")
        listener.warn(f"the jobs run in turn, as running them side by side needs Dask's package distributed. {INSTALL}")
        yield Workers(shared)
    elif options.scheduler is None:
        with _local_cluster(count) as (client, watch):
            yield OnDask(shared, client, listener, watch, count)
    else:
        with _connected(options.scheduler) as client:
            yield OnDask(shared, client, listener, lambda: _watch_cluster(client, listener), 1)


def _watch_cluster(client: Any, listener: Listener) -> None:
    if client.status != "running":
        raise DataError("the scheduler was lost. The same command goes on from the jobs that have ended.")
    with contextlib.suppress(OSError):
        if not client.nthreads():
            listener.progress("waiting for the cluster's workers")


@contextlib.contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    from distributed import Client

    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as problem:
        raise DataError(f"no Dask scheduler answers at {scheduler} ({problem}). Check that it runs there.") from None
    with client:
        yield client


@contextlib.contextmanager
def _local_cluster(count: int) -> Iterator[tuple[Any, Callable[[], None]]]:
    """Workers are plain processes, so that a script needs no guard on `__main__`. One that dies is replaced."""
    from distributed import Client, LocalCluster

    settings = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0", "worker_ttl": "1000 days"}
    with LocalCluster(
        n_workers=0, host=LOOPBACK, protocol="tcp", scheduler_kwargs=settings, silence_logs=logging.CRITICAL
    ) as cluster:
        processes, restarts = [_start_worker(cluster.scheduler_address) for _ in range(count)], 0

        def watch() -> None:
            nonlocal restarts
            restarts *= not cluster.scheduler.workers
            for k in (k for k, process in enumerate(processes) if process.poll() is not None):
                if (restarts := restarts + 1) > RESTARTS * count:
                    raise UserError("the local workers stop as soon as they start. Run with --workers 1.")
                processes[k] = _start_worker(cluster.scheduler_address)

        try:
            with Client(cluster, set_as_default=False) as client:
                yield client, watch
        finally:
            for process in processes:
                process.kill()
                process.wait()


def _start_worker(address: str) -> "subprocess.Popen[bytes]":
    """It imports from where this process does, but not from the working folder, where users keep scripts."""
    home, here = str(Path(__file__).resolve().parents[2]), Path.cwd()
    path = [*(folder for folder in sys.path if Path(folder).resolve() != here or here == Path(home)), home]
    start = f"import sys; sys.path[:] = {path!r}; from distributed.cli.dask_worker import main; main()"
    flags = f"--nthreads 1 --no-nanny --memory-limit 0 --death-timeout 30 --no-dashboard --host {LOOPBACK}"
    command = [sys.executable, "-c", start, address, *flags.split()]
    environment = os.environ | dict.fromkeys((*BLAS_THREADS, "OMP_NUM_THREADS"), "1")
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        [*command, "--dashboard-address", f"{LOOPBACK}:0"], stdin=quiet, stdout=quiet, stderr=quiet, env=environment
    )
