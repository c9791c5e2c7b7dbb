"""The checker that `--method splitting` stands for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from smc.checking.budget import Budget
from smc.checking.checker import Checker
from smc.checking.context import Context
from smc.checking.finding import Finding
from smc.checking.rare.steady import SteadyChecker
from smc.checking.rare.until import UntilChecker
from smc.model.formulas import LongRunProbability, Operator, Until
from smc.model.markov import State
from smc.simulation.streams import Stream


def rare_checker(
    context: Context, operator: Operator, plain: Callable[[Context], Checker]
) -> Checker:
    """`plain` makes the usual checker, for X and rewards."""
    if isinstance(operator.quantity, Until):
        return UntilChecker(context, operator)
    if isinstance(operator.quantity, LongRunProbability):
        return SteadyChecker(context, operator)
    options = replace(context.options, method=None, importance=None)
    return _Unsplit(plain(replace(context, options=options)))


class _Unsplit(Checker):
    def __init__(self, plain: Checker) -> None:
        super().__init__(plain.context, plain.operator)
        self._plain = plain

    def check(self, state: State, stream: Stream, budget: Budget) -> Finding:
        finding = self._plain.check(state, stream, budget)
        warning = "--method splitting is not for X or rewards, so plain sampling was used"
        return replace(finding, warnings=(*finding.warnings, warning))

    def describe_test(self) -> dict[str, Any]:
        return self._plain.describe_test()
