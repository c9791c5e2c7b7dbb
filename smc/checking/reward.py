"""The R operator over paths: I=t, C<=t, C and F goal."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from smc.checking.budget import Budget
from smc.checking.checker import Checker
from smc.checking.conditions import Conditions
from smc.checking.context import Context
from smc.checking.control import Stopped
from smc.checking.finding import Finding
from smc.checking.infinite_reward import Finiteness, finiteness, reward_bounds
from smc.checking.nesting import Nesting
from smc.checking.observers import observer_of
from smc.checking.promises import (
    indifference,
    indifference_warning,
    interval_promise,
    verdict_promise,
)
from smc.checking.sampler import PathSampler, Reader
from smc.checking.samples import Samples
from smc.checking.tally import Tally
from smc.model.formulas import Operator, PathReward, Threshold, conditions_of
from smc.model.markov import State
from smc.simulation.streams import Stream
from smc.stats import Moments
from smc.stats.intervals import MeanTest, Precision, mean_plan

REWARD_METHODS = ("student-t", "normal", "okamoto", "confidence-sequence")


class _Summer(Tally):
    """Ends at the first path whose reward is infinite or unknown, as no mean survives either."""

    def __init__(self, context: Context, precision: Precision | None = None) -> None:
        super().__init__(context, open_ended=not (precision and precision.samples))
        self._precision = precision
        self.moments = Moments()
        self.infinite = False

    @property
    def spoilt(self) -> bool:
        return self.infinite or self.unknown > 0

    def expected(self) -> float:
        if not self._precision:
            return 0.0
        return self._precision.usual_samples(self.moments.mean, self.moments.standard_deviation)

    def take(self, samples: Samples) -> int:
        usable = samples.known & (np.abs(samples.values) < math.inf)
        end = len(samples) if usable.all() else int(usable.argmin())
        self.moments.update(samples.values[:end])
        self.infinite = end < len(samples) and bool(samples.known[end])
        return min(end + 1, len(samples))


class RewardChecker(Checker):
    def __init__(self, context: Context, operator: Operator, nesting: Nesting) -> None:
        super().__init__(context, operator)
        assert isinstance(operator.quantity, PathReward)
        self._quantity = operator.quantity
        method = context.options.method
        self._method = method if method in REWARD_METHODS else None
        self._bounds = reward_bounds(self._quantity, context.model)
        conditions = Conditions(context.model, nesting, conditions_of(self._quantity))
        observer = observer_of(self._quantity, context.model, conditions, operator.span)
        self.sampler = PathSampler(context, observer, conditions)

    def check(self, state: State, stream: Stream, budget: Budget) -> Finding:
        threshold = self.operator.threshold
        try:
            graph_says = finiteness(self.context, self.operator, self.sampler.endless, state)
        except Stopped as stopped:
            return Finding(method=self._method or "student-t", reason=str(stopped))
        if graph_says is Finiteness.INFINITE:
            finding = self._infinite(0, 0)
        else:
            with self.sampler.reader(state, stream) as reader:
                tested = threshold and math.isfinite(threshold.bound)
                if threshold and tested and not (self._method or budget.samples):
                    finding = self._test(reader, threshold, budget)
                else:
                    finding = self._estimate(reader, budget)
        if graph_says is Finiteness.UNKNOWN and finding.guarantee != "exact" and not finding.reason:
            warning = (
                "the model is too big to prove that this reward is finite; it would be infinite "
                "if paths rarer than those sampled never ended"
            )
            finding = replace(finding, warnings=(*finding.warnings, warning))
        if threshold and finding.verdict is None and finding.interval:
            return finding.against(threshold)
        return finding

    def _estimate(self, reader: Reader, budget: Budget) -> Finding:
        precision = budget.precision(self._quantity)
        plan = mean_plan(self._method, precision, self._bounds)
        summer = _Summer(self.context, precision)
        reason = summer.fill(reader, lambda: 0 if summer.spoilt else plan.next_size(summer.moments))
        if summer.spoilt:
            return self._spoilt(summer, plan.name)
        moments = summer.moments
        interval = plan.partial_interval(moments) if reason else plan.interval(moments)
        estimate = plan.estimate(moments)
        return Finding(
            method=plan.name,
            guarantee=plan.guarantee,
            estimate=None if math.isnan(estimate) else estimate,
            interval=interval,
            confidence=precision.confidence if interval else None,
            promise=interval_promise(plan.guarantee, precision.confidence) if interval else "",
            reason=reason,
            samples=summer.samples,
            steps=summer.steps,
            warnings=(plan.warning,) if plan.warning else (),
            details={"standard_deviation": moments.standard_deviation},
        )

    def _test(self, reader: Reader, threshold: Threshold, budget: Budget) -> Finding:
        delta = indifference(self.operator, self.context.options.delta)
        errors = budget if threshold.wants_above else budget.negated()
        test = MeanTest(threshold.bound, delta, errors.alpha, errors.beta, self._bounds)
        summer = _Summer(self.context)
        reason = summer.fill(reader, lambda: 0 if summer.spoilt else test.next_size(summer.moments))
        if summer.spoilt:
            return self._spoilt(summer, test.name)
        moments = summer.moments
        verdict = (
            threshold.holds(threshold.bound) if test.tied else test.verdict == threshold.wants_above
        )
        indifferent = not (reason or test.tied) and abs(moments.mean - threshold.bound) < delta
        warnings = [test.warning] if test.warning else []
        warnings += [indifference_warning(moments.mean, delta)] if indifferent else []
        return Finding(
            method=test.name,
            guarantee=test.guarantee,
            verdict=None if reason else verdict,
            estimate=moments.mean if moments.samples else None,
            interval=test.interval(moments),
            confidence=round(test.confidence, 15),
            promise=""
            if reason
            else verdict_promise(test.guarantee, budget.alpha, budget.beta, delta),
            reason=reason,
            samples=summer.samples,
            steps=summer.steps,
            warnings=tuple(warnings),
            details={"alpha": budget.alpha, "beta": budget.beta, "delta": delta},
            indifferent=indifferent,
        )

    def _spoilt(self, summer: _Summer, method: str) -> Finding:
        if summer.infinite:
            return self._infinite(summer.samples, summer.steps)
        return Finding(
            method=method,
            reason=f"{summer.cut_off()}, so the reward has no upper bound and may be infinite",
            samples=summer.samples,
            steps=summer.steps,
        )

    def _infinite(self, samples: int, steps: int) -> Finding:
        return Finding(
            method="witness",
            guarantee="exact",
            estimate=math.inf,
            interval=(math.inf, math.inf),
            confidence=1.0,
            promise="A path with an infinite reward has positive probability, so this is certain.",
            samples=samples,
            steps=steps,
        )
