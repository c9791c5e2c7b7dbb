"""What a batch costs the process that hands it out to Dask, and the scheduler."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import distributed
import numpy as np
from numpy.typing import NDArray

from benchmarks.measuring import load, samples_for, show
from benchmarks.peers import Workload

_SECONDS = 10


def cost_of_a_batch(workloads: Mapping[str, Workload]) -> None:
    """The projection divides a worker's time by the busier of the two, on a core of its own.

    What each process spends when idle, on heartbeats and monitoring, is taken off.
    """
    rows = []
    with ExitStack() as stack:
        address = str(Path(stack.enter_context(tempfile.TemporaryDirectory()), "scheduler.json"))
        roles = ["scheduler", "--port=0"], ["worker", "--nthreads=1", "--no-nanny"]
        for role in roles:
            command = [sys.executable, "-m", "dask", *role, "--host=127.0.0.1", "--no-dashboard"]
            if role[0] == "scheduler":
                command.append("--dashboard-address=127.0.0.1:0")
            process = subprocess.Popen(
                [*command, "--scheduler-file", address], stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
        connect: Any = distributed.Client
        client = stack.enter_context(connect(scheduler_file=address, set_as_default=False))
        client.wait_for_workers(1, timeout=60)

        def clocks() -> NDArray[np.float64]:
            [worker] = client.run(time.process_time).values()
            [batches] = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
            scheduler = client.run_on_scheduler(time.process_time)
            return np.array([time.process_time(), scheduler, worker, batches, time.perf_counter()])

        before = clocks()
        time.sleep(_SECONDS)
        idle = clocks() - before
        for name, workload in workloads.items():
            model = load(workload)
            samples = samples_for(model, workload.property, 1)
            model.check(workload.property, samples=samples, client=client)
            before = clocks()
            model.check(workload.property, samples=samples * _SECONDS, client=client)
            busy = clocks() - before
            ours, scheduler, worker = 1e3 * (busy - idle * busy[-1] / idle[-1])[:3] / busy[3]
            rows.append((name, worker, ours, scheduler, round(worker / max(ours, scheduler))))
    header = ["workload", "worker (ms)", "smc (ms)", "scheduler (ms)", "worker threads, projected"]
    show("CPU time for a batch on Dask", header, rows)
