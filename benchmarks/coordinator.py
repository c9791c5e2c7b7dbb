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

from benchmarks.measuring import load, samples_for, show
from benchmarks.peers import Workload

_SECONDS = 10


def cost_of_a_batch(workloads: Mapping[str, Workload]) -> None:
    """The projection divides a worker's time by the busier of the two, on a core of its own."""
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

        def clocks() -> tuple[float, float, float, int]:
            [worker] = client.run(time.process_time).values()
            [batches] = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
            return time.process_time(), client.run_on_scheduler(time.process_time), worker, batches

        for name, workload in workloads.items():
            model = load(workload)
            samples = samples_for(model, workload.property, 1)
            model.check(workload.property, samples=samples, client=client)
            before = clocks()
            model.check(workload.property, samples=samples * _SECONDS, client=client)
            *spent, batches = (b - a for a, b in zip(before, clocks(), strict=True))
            ours, scheduler, worker = (1e3 * seconds / batches for seconds in spent)
            rows.append((name, worker, ours, scheduler, round(worker / max(ours, scheduler))))
    header = ["workload", "worker (ms)", "smc (ms)", "scheduler (ms)", "worker threads, projected"]
    show("CPU time for a batch on Dask", header, rows)
