"""Paths per second beside Ymer and PRISM, on more threads, and the memory that it takes."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import smc
from benchmarks import peers
from benchmarks.measuring import REPEATS, fastest, load, run_check, samples_for, show
from benchmarks.peers import Sampling, Workload

_SECONDS = 1.5
_REPLICATIONS = 64
_MAX_STANDARD_ERRORS = 4.5


def against_peers(workloads: Mapping[str, Workload], ymer: Path | None, prism: Path | None) -> None:
    drivers: dict[str, Callable[[Workload, int], Sampling]] = {}
    if ymer:
        drivers["Ymer"] = partial(peers.ymer, ymer)
    if prism:
        drivers["PRISM"] = partial(peers.prism, prism)
    rows: list[list[object]] = []
    ratios: dict[str, list[float]] = {peer: [] for peer in drivers}
    for name, workload in workloads.items():
        model = load(workload)
        samples = samples_for(model, workload.property, _SECONDS)
        ours = fastest(model, workload.property, samples=samples, jobs=1)
        speed = ours.samples / ours.seconds
        row: list[object] = [name, ours.steps / samples, ours.steps / ours.seconds / 1e6, speed]
        for peer, driver in drivers.items():
            theirs = _sample(driver, workload, ours, 1 if peer == "PRISM" else REPEATS)
            ratios[peer].append(speed * theirs.seconds / theirs.paths)
            row += [theirs.paths / theirs.seconds, ratios[peer][-1], _disagreement(ours, theirs)]
        rows.append(row)
    header = ["workload", "steps a path", "M steps/s", "paths/s"]
    means: list[object] = ["geometric mean", "", "", ""]
    for peer in drivers:
        header += [f"{peer} paths/s", "ratio", "gap (s.e.)"]
        means += ["", geometric_mean(ratios[peer]), ""]
    show("Paths on one thread", header, [*rows, means] if drivers else rows)


def _sample(
    driver: Callable[[Workload, int], Sampling], workload: Workload, ours: smc.Result, repeats: int
) -> Sampling:
    trial = driver(workload, max(50, ours.samples // 500))
    paths = math.ceil(trial.paths * 2 * _SECONDS / max(trial.seconds, 0.01))
    return min((driver(workload, paths) for _ in range(repeats)), key=lambda run: run.seconds)


def _disagreement(ours: smc.Result, theirs: Sampling) -> float:
    """In standard errors. Speed means nothing if the two sample different chains."""
    assert ours.estimate is not None
    variance = ours.estimate * (1 - ours.estimate) * (1 / ours.samples + 1 / theirs.paths)
    gap = abs(ours.estimate - theirs.estimate) / math.sqrt(variance or 1e-300)
    if gap > _MAX_STANDARD_ERRORS:
        raise SystemExit(f"{ours.property}: {ours.estimate} against the peer's {theirs.estimate}")
    return gap


def threads(workloads: Mapping[str, Workload]) -> None:
    rows = []
    for name, workload in workloads.items():
        model = load(workload)
        samples = samples_for(model, workload.property, 2 * _SECONDS)
        one, two = (fastest(model, workload.property, samples=samples, jobs=n) for n in (1, 2))
        rows.append((name, one.seconds, two.seconds, one.seconds / two.seconds))
    mean = ("geometric mean", "", "", geometric_mean(row[3] for row in rows))
    show("Two threads", ["workload", "1 thread (s)", "2 threads (s)", "ratio"], [*rows, mean])


def memory(workloads: Mapping[str, Workload]) -> None:
    rows = []
    for name, workload in workloads.items():
        samples = samples_for(load(workload), workload.property, _SECONDS / 2)
        few, many = (run_check(workload, f"--samples={samples * n}") for n in (1, 10))
        rows.append((name, samples, few.megabytes, many.megabytes))
    show(
        "Peak memory of the process", ["workload", "paths", "MB", "MB at 10 times the paths"], rows
    )


def long_run(workloads: Mapping[str, Workload]) -> None:
    """`S` of each workload's goal, at a precision that it cannot reach, beside its paths."""
    rows = []
    for name, workload in workloads.items():
        if not (goal := re.fullmatch(r"P=\? \[ F\[.*?\] (.*) \]", workload.property)):
            continue
        model = load(workload)
        samples = samples_for(model, workload.property, _SECONDS)
        bounded = fastest(model, workload.property, samples=samples, jobs=1)
        limits = {"max_samples": _REPLICATIONS, "max_steps": 3 * bounded.steps // _REPLICATIONS}
        run = fastest(model, f"S=? [ {goal[1]} ]", relative_error=1e-9, jobs=1, **limits)
        if not run.steps:  # The graph alone has settled it.
            continue
        speeds = [result.steps / result.seconds / 1e6 for result in (bounded, run)]
        rows.append((name, *speeds, run.seconds, speeds[1] / speeds[0]))
    show(
        "Long runs on one thread", ["workload", "paths, M steps/s", "long run", "s", "ratio"], rows
    )
