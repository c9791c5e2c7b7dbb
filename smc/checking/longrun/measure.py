"""What a long run averages: the truth of a condition, or a reward."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from smc.checking.checker import UNDECIDED
from smc.checking.conditions import Conditions
from smc.checking.context import Context
from smc.model.expressions import FALSE, Expr, any_of, case, substitute, variable
from smc.model.formulas import LongRun, LongRunProbability, conditions_of, rewards_of
from smc.model.kleene import possibly
from smc.model.operations import Op, Type
from smc.model.ranges import Ranges
from smc.simulation.paths import States


class Measure:
    """`rate` is earned per unit of time; where `stepping` holds, a step can earn something too."""

    def __init__(self, context: Context, quantity: LongRun, conditions: Conditions) -> None:
        self._simulator = context.simulator
        self.conditions = conditions
        self.condition = next(iter(conditions_of(quantity)), None)
        self.rewards = rewards_of(quantity)
        if isinstance(quantity, LongRunProbability):
            self.rate, self.stepping = case(quantity.condition, 1.0, 0.0), FALSE
            self.bounds = 0.0, 1.0
            return
        model, rewards = context.model, quantity.rewards
        self.rate = rewards.state
        self.stepping = any_of(
            ~value.equals(0.0) & model.can_fire(action) for action, value in rewards.transitions
        )
        ranges = Ranges(model.variables)
        steps = [ranges.of(value) for _, value in rewards.transitions]
        self.bounds = (
            -math.inf if any(each.low < 0 for each in steps) else ranges.of(self.rate).low,
            math.inf if any(each.high > 0 for each in steps) else ranges.of(self.rate).high,
        )

    def rates(self, states: States) -> NDArray[np.float64]:
        """What a stay in each state earns per unit of time; NaN where that is not certain."""
        inner, rate, unsure = self.conditions.inner, self.rate, np.zeros(len(states), bool)
        if inner:
            verdicts = self.conditions.verdicts_in(states)
            columns = {each.operator: states.shape[1] + k for k, each in enumerate(inner)}

            def as_variable(leaf: Expr) -> Expr:
                return variable(columns[leaf.value], Type.BOOL) if leaf.op is Op.OPERATOR else leaf

            rate, unsure = substitute(rate, as_variable), (verdicts == UNDECIDED).any(axis=0)
            states = np.hstack([states, (verdicts == 1).T.astype(np.int32)])
        rates, stepping = self._simulator.evaluator(rate, self.stepping)(states)
        return np.where(unsure | (stepping != 0) | np.isinf(rates), math.nan, rates)

    def differs_from(self, rate: float) -> Expr:
        """Holds in every state that may earn anything but this."""
        if self.condition is not None:
            return possibly(~self.condition if rate else self.condition)
        return ~self.rate.equals(rate) | self.stepping
