"""Why a sampled path of a P operator ended, in words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum

from smc.checking.conditions import ASKING
from smc.checking.observers import MISSED, REACHED
from smc.model.evaluation import evaluate
from smc.model.expressions import Expr
from smc.model.formulas import Next, Operator, Until
from smc.model.kleene import possibly, surely
from smc.model.operations import ArithmeticFault


class Ending(Enum):
    """In terms of `hold U goal`; G, W and R are the complement of such a formula."""

    GOAL = "goal"
    BLOCKED = "blocked"
    TIME_BOUND = "time-bound"
    DEADLOCK = "deadlock"
    TRAPPED = "trapped"
    BLOCKED_OR_TRAPPED = "blocked-or-trapped"
    NEXT_HOLDS = "next-holds"
    NEXT_FAILS = "next-fails"
    MAX_STEPS = "max-steps"
    INNER_UNDECIDED = "inner-undecided"


_OF_UNTIL = {
    Ending.GOAL: "The goal holds at time {time}.",
    Ending.BLOCKED: "At time {time} the left side of U fails, before the goal is reached.",
    Ending.TIME_BOUND: "The time bound {time} passes, and the goal has not held within it.",
    Ending.DEADLOCK: "The last state is a deadlock, so the goal is never reached.",
    Ending.TRAPPED: "The path is trapped: from the last state the goal cannot be reached.",
    Ending.BLOCKED_OR_TRAPPED: "The left side of U fails in the last state, or on every way from "
    "there to the goal.",
    Ending.NEXT_HOLDS: "The condition holds in the next state.",
    Ending.NEXT_FAILS: "The condition fails in the next state.",
    Ending.MAX_STEPS: "The path is cut off at --max-steps, before its outcome is known.",
    Ending.INNER_UNDECIDED: "An inner operator is undecided in the last state.",
}
_OF_COMPLEMENT = _OF_UNTIL | {
    Ending.GOAL: "The condition that has to stay true fails at time {time}.",
    Ending.BLOCKED: "At time {time} the condition is released, without having failed.",
    Ending.TIME_BOUND: "The time bound {time} passes, and the condition has not failed within it.",
    Ending.DEADLOCK: "The last state is a deadlock, so the condition stays true for ever.",
    Ending.TRAPPED: "From the last state on, the condition can no longer fail.",
    Ending.BLOCKED_OR_TRAPPED: "From the last state on, the condition can no longer fail.",
}


def ending_of(operator: Operator, status: int, time: float, state: Sequence[int]) -> Ending:
    """From the status, time and state with which the check's own record of the path stopped."""
    formula = operator.quantity
    if status not in (REACHED, MISSED):
        return Ending.INNER_UNDECIDED if status >= ASKING else Ending.MAX_STEPS
    if isinstance(formula, Next):
        return Ending.NEXT_HOLDS if status == REACHED else Ending.NEXT_FAILS
    assert isinstance(formula, Until)
    if status == REACHED:
        return Ending.GOAL
    if time >= formula.high:
        return Ending.TIME_BOUND if formula.high < math.inf else Ending.DEADLOCK
    if formula.high < math.inf or _holds(~possibly(formula.hold), state):
        return Ending.BLOCKED
    return Ending.TRAPPED if _holds(surely(formula.hold), state) else Ending.BLOCKED_OR_TRAPPED


def explanation(operator: Operator, ending: Ending, time: float) -> str:
    negated = isinstance(operator.quantity, Until) and operator.quantity.negated
    return (_OF_COMPLEMENT if negated else _OF_UNTIL)[ending].format(time=f"{time:.6g}")


def _holds(condition: Expr, state: Sequence[int]) -> bool:
    try:
        return bool(evaluate(condition, state))
    except ArithmeticFault:  # In an operand that an inner verdict had made needless.
        return False
