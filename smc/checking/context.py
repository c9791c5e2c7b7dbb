"""What every operator's checker works with."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from dataclasses import dataclass

from smc.checking.control import Control
from smc.checking.options import Options
from smc.execution.runner import Runner, T, Task
from smc.model.markov import MarkovModel
from smc.simulation.simulator import Simulator


@dataclass(frozen=True)
class Context:
    simulator: Simulator
    runner: Runner
    options: Options
    control: Control

    @property
    def model(self) -> MarkovModel:
        return self.simulator.model

    def run(self, tasks: Iterable[Task[T]]) -> Generator[T, None, None]:
        """Results in order. Close the generator to cancel the rest."""
        return self.runner.ordered(self.simulator, tasks, self.control.poll)
