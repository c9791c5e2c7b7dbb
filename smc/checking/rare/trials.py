"""Weighted trials: what splitting and RESTART have in common.

A record's `weight` is the probability (for RESTART, the rate) that it stands for, its `replica`
the replication that it belongs to, and its `height` the importance with which it entered a level.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from smc.checking.rare.biasing import Bias
from smc.checking.rare.importance import Importance
from smc.execution.runner import Poll
from smc.model.expressions import Expr
from smc.model.markov import State
from smc.simulation.monitor import FAULTY, RUNNING, Monitor, register
from smc.simulation.paths import Paths, reseed, take
from smc.simulation.simulator import Simulator
from smc.simulation.streams import Stream
from smc.statespace.traps import Traps

Numbers = NDArray[np.float64]

FLOOR, CEILING, PEAK = register("floor"), register("ceiling"), register("peak")
STEPS_PER_TRIAL = 5
"""Copying and starting a trial costs about as much as this many steps."""


class FaultyState(Exception):
    """Raised by a task. Only its owner knows the original model, and can explain the fault."""


class Hopeless(Exception):
    """More effort of the same kind would not give an answer. The argument says why."""


@dataclass
class Bench:
    """One task's simulator, random numbers and account of work."""

    simulator: Simulator
    poll: Poll
    stream: Stream
    allowance: float
    steps: int = 0
    trials: int = 0
    traps: Traps | None = None

    @cached_property
    def random(self) -> np.random.Generator:
        return self.stream.child("choices").numpy()

    @property
    def work(self) -> int:
        return self.steps + STEPS_PER_TRIAL * self.trials

    def launch(self, paths: Paths) -> None:
        """Give each path random numbers of its own."""
        reseed(paths, self.stream.key, np.arange(self.trials, self.trials + len(paths)))
        paths["status"], paths["steps"] = RUNNING, 0
        self.trials += len(paths)

    def advance(self, monitor: Monitor, paths: Paths, importance: Importance) -> None:
        before = paths["steps"].sum()
        self.simulator.advance(monitor, paths, importance.tables, self.poll)
        self.steps += int(paths["steps"].sum() - before)
        faulty = paths["status"] == FAULTY
        if faulty.any():
            raise FaultyState(paths["state"][faulty.argmax()].tolist())

    def steps_left(self, paths: int) -> float:
        """For each of so many paths."""
        return max(0.0, self.allowance - self.steps) // paths


@dataclass
class Stage:
    """What the trials of one level gave. `gained` and `unknown` have one entry for each trial."""

    entrants: Paths
    gained: Numbers
    unknown: Numbers
    hit: NDArray[np.bool_]
    sums: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Scheme(ABC):
    """How trials start and run. It is all that a task needs, beside a simulator."""

    start: State
    importance: Importance
    bias: Bias
    discrete: bool
    max_steps: int

    @property
    @abstractmethod
    def monitor(self) -> Monitor: ...

    @property
    @abstractmethod
    def most_gain(self) -> float:
        """About the most that a trial of weight 1 and its offspring add to the estimate."""

    @abstractmethod
    def origins(self, bench: Bench, replicas: range, effort: int) -> Paths:
        """The entrants of the lowest level, with `replica` counted from 0."""

    @abstractmethod
    def run(self, bench: Bench, trials: Paths, floor: float, ceiling: float) -> Stage:
        """Run launched trials, and leave each with its final `weight` and its `peak` importance."""

    @abstractmethod
    def starters(self, pool: Paths, ceiling: float) -> Paths:
        """The entrants that the trials below this ceiling are copied from."""

    def heights(self, bench: Bench, paths: Paths) -> Numbers:
        return self.importance.scores(bench.simulator, paths["state"])

    def monitor_with(
        self, stop: Expr, horizon: Expr, updates: Mapping[str, Expr], timed: bool
    ) -> Monitor:
        carried = {name: register(name) for name in ("weight", "replica", "height")}
        every = (*(carried | dict(updates)).items(), *self.bias.updates)
        return Monitor(stop, horizon, every, timed and not self.discrete, self.bias.fault)

    def trials(self, bench: Bench, pool: Paths, effort: int) -> Paths:
        trials = resample(pool, effort, bench.random)
        bench.launch(trials)
        self.bias.begin(trials)
        return trials


def resample(pool: Paths, effort: int, random: np.random.Generator) -> Paths:
    """`effort` copies for each replication in the pool, which share its weight equally.

    Systematic resampling: a record is copied in proportion to its weight, rounded up or down at
    random. So the expected weight of its copies is its own, which keeps every estimate unbiased.
    """
    order = np.flatnonzero(pool["weight"] > 0)
    order = order[np.argsort(pool["replica"][order], kind="stable")]
    replica, weight = pool["replica"][order].astype(np.int64), pool["weight"][order]
    totals = np.bincount(replica, weight)
    alive = np.flatnonzero(totals)
    shares = np.cumsum(weight / totals[replica])
    points = np.arange(len(alive) * effort).reshape(-1, effort) + random.random((len(alive), 1))
    picks = np.searchsorted(shares, points / effort)
    # Rounding must not hand a copy to the neighbouring replication.
    first, end = (np.searchsorted(replica, alive, side)[:, None] for side in ("left", "right"))
    copies = take(pool, order[np.clip(picks, first, end - 1).ravel()])
    copies["weight"] = np.repeat(totals[alive] / effort, effort)
    return copies


def select(paths: Paths, chosen: NDArray[np.bool_]) -> Paths:
    return take(paths, np.flatnonzero(chosen))


def joined(*parts: Paths) -> Paths:
    raw = np.dtype((np.void, parts[0].itemsize))
    return np.concatenate([part.view(raw) for part in parts]).view(parts[0].dtype)
