"""What a check remembers of its outermost operators, so that `--trace` can sample them again."""

from __future__ import annotations

from dataclasses import dataclass, field

from smc.checking.budget import Budget
from smc.checking.context import Context
from smc.checking.finding import Finding
from smc.model.formulas import Operator
from smc.model.markov import State
from smc.simulation.streams import Stream


@dataclass(frozen=True)
class CheckedOperator:
    operator: Operator
    state: State
    stream: Stream
    budget: Budget
    finding: Finding


@dataclass(frozen=True)
class LoggingContext(Context):
    log: list[CheckedOperator] = field(default_factory=list)
