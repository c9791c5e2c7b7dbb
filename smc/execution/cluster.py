"""Batches on Dask distributed. Each worker compiles a model once, for its own CPU."""

from __future__ import annotations

import hashlib
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

from smc.errors import OptionError, SchedulerError
from smc.execution.runner import Poll, T, Task
from smc.simulation.simulator import Simulator
from smc.version import __version__

try:
    import distributed
except ImportError:
    raise OptionError(
        "running on a cluster needs Dask", hint='install smc with the extra "dask"'
    ) from None

CONNECT_SECONDS = 5.0
WORKER_WAIT_SECONDS = 30.0
_POLL_SECONDS = 0.05
_CENSUS_SECONDS = 1.0
_MODELS_PER_WORKER = 16


class ClusterRunner:
    """On the caller's `client`, or else on a connection of its own to `address`."""

    batch_seconds = 0.5

    def __init__(self, address: str | None, client: Any = None) -> None:
        if client is not None and not isinstance(client, distributed.Client):
            raise OptionError(f"client must be a distributed.Client, not {type(client).__name__}")
        self._owned = client is None
        self._client: Any = _connect(address) if client is None else client
        self._shipped: WeakKeyDictionary[Simulator, tuple[str, Any]] = WeakKeyDictionary()
        self._threads = 0
        self._counted = -_CENSUS_SECONDS
        self._staffed = time.monotonic()

    def close(self) -> None:
        self._shipped.clear()
        if self._owned:
            self._client.close()

    @property
    def slots(self) -> int:
        """Workers may come and go, so they are counted again now and then."""
        now = time.monotonic()
        if now - self._counted >= _CENSUS_SECONDS:
            if self._client.status != "running":
                raise SchedulerError("the connection to the Dask scheduler is closed")
            try:
                self._threads = sum(self._client.nthreads().values())
            except (OSError, CancelledError) as error:
                raise SchedulerError(f"the Dask scheduler does not answer: {error}") from None
            self._counted = now
            if self._threads:
                self._staffed = now
            elif now - self._staffed > WORKER_WAIT_SECONDS:
                raise SchedulerError(
                    f"the Dask scheduler has had no workers for {WORKER_WAIT_SECONDS:g} s",
                    hint="start one with: dask worker ADDRESS",
                )
        return max(1, self._threads)

    def ordered(
        self, simulator: Simulator, tasks: Iterable[Task[T]], poll: Poll
    ) -> Generator[T, None, None]:
        digest, model = self._ship(simulator)
        waiting = iter(tasks)
        running: deque[Any] = deque()
        try:
            while True:
                for task in islice(waiting, max(0, 2 * self.slots + 1 - len(running))):
                    # As bytes, Dask does not search the task for futures and arrays of its own.
                    arguments = digest, model, pickle.dumps(task), __version__
                    key = f"smc-batch-{uuid.uuid4().hex}"
                    running.append(self._client.submit(_run_on_worker, *arguments, key=key))
                if not running:
                    return
                result = self._result(running[0], poll)
                running.popleft().release()
                yield result
        finally:
            for future in running:
                future.release()

    def _ship(self, simulator: Simulator) -> tuple[str, Any]:
        """The model as the result of a task, which unlike scattered data outlives any worker."""
        if simulator not in self._shipped:
            payload = pickle.dumps(simulator.model)
            future = self._client.submit(bytes, payload, key=f"smc-model-{uuid.uuid4().hex}")
            self._shipped[simulator] = hashlib.sha256(payload).hexdigest(), future
        return self._shipped[simulator]

    def _result(self, future: Any, poll: Poll) -> Any:
        while True:
            poll()
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                _ = self.slots
            except (CancelledError, OSError, ImportError, distributed.KilledWorker) as error:
                raise SchedulerError(
                    f"the Dask cluster could not run a batch: {error or type(error).__name__}",
                    hint="check that the scheduler is up, and that every worker has smc installed",
                ) from None


def _connect(address: str | None) -> Any:
    if not address or not address.strip():
        raise OptionError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        client: Any = distributed.Client
        return client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SchedulerError(
            f"no Dask scheduler answers at {address}: {error}",
            hint="start one with: dask scheduler",
        ) from None


class _Compiled:
    """A worker's simulators, kept on the worker itself."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._simulators: dict[str, Simulator] = {}

    def simulator(self, digest: str, model: bytes) -> Simulator:
        with self._lock:
            kept = self._simulators
            kept[digest] = kept.pop(digest) if digest in kept else Simulator(pickle.loads(model))
            if len(kept) > _MODELS_PER_WORKER:
                del kept[next(iter(kept))]
            return kept[digest]


def _run_on_worker(digest: str, model: bytes, task: bytes, version: str) -> Any:
    if version != __version__:
        raise SchedulerError(f"a Dask worker has smc {__version__}, but this is {version}")
    worker: Any = distributed.get_worker()
    state = worker.state.tasks.get(worker.get_current_task())

    def poll() -> None:
        # Dask cannot stop a running task, but it marks one that nobody wants any more.
        if state is not None and state.state == "cancelled":
            raise distributed.Reschedule

    compiled = vars(worker).setdefault("smc_compiled", _Compiled())
    return pickle.loads(task)(compiled.simulator(digest, model), poll)
