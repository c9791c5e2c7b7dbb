"""Picks the checker for an operator, and runs an outermost one."""

from __future__ import annotations

from smc.checking.budget import Budget
from smc.checking.checker import Checker
from smc.checking.context import Context
from smc.checking.finding import Finding
from smc.checking.nesting import Nesting
from smc.checking.operator_log import CheckedOperator, LoggingContext
from smc.checking.probability import ProbabilityChecker
from smc.errors import OptionError
from smc.model.formulas import Operator, PathFormula, PathReward
from smc.model.markov import State
from smc.simulation.streams import Stream


def checker_for(context: Context, operator: Operator, nesting: Nesting) -> Checker:
    """The less common checkers are imported on demand, to keep start-up short."""
    quantity = operator.quantity
    if context.options.method == "splitting":
        from smc.checking.rare.choice import rare_checker

        return rare_checker(context, operator, lambda plain: checker_for(plain, operator, nesting))
    if isinstance(quantity, PathFormula):
        return ProbabilityChecker(context, operator, nesting)
    if nesting.is_noisy(quantity):
        raise OptionError(
            "--nested-mode fresh bounds the error of a path's truth value, so it works only "
            "for operators inside P",
            operator.span,
            "use --nested-mode shared",
        )
    if isinstance(quantity, PathReward):
        from smc.checking.reward import RewardChecker

        return RewardChecker(context, operator, nesting)
    from smc.checking.longrun import LongRunChecker

    return LongRunChecker(context, operator, nesting)


def check_operator(
    context: Context, operator: Operator, state: State, stream: Stream, budget: Budget
) -> Finding:
    nesting = Nesting(context, operator, stream, budget, checker_for)
    checker = checker_for(context, operator, nesting)
    finding = nesting.account(checker.check(state, stream, nesting.outer_budget), checker)
    if isinstance(context, LoggingContext):
        context.log.append(CheckedOperator(operator, state, stream, budget, finding))
    return finding
