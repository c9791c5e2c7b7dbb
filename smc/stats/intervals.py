"""The plan for each method of estimation, and the other names that a caller of plans needs."""

from __future__ import annotations

import math

from smc.errors import OptionError
from smc.stats import mean_plans, probability_plans
from smc.stats.binomial import Counts
from smc.stats.mean_bounds import check_bounds, span
from smc.stats.mean_test import MeanTest
from smc.stats.means import Moments
from smc.stats.precision import Interval, Precision
from smc.stats.stages import Plan

__all__ = ["Interval", "MeanTest", "Plan", "Precision", "mean_plan", "probability_plan"]

_MEAN_METHODS = ("student-t", "normal", "okamoto", "confidence-sequence")
_PROBABILITY_METHODS = ("clopper-pearson", *_MEAN_METHODS)


def probability_plan(method: str, precision: Precision) -> Plan[Counts]:
    """A new plan for one estimate of a probability."""
    _check_method(method, _PROBABILITY_METHODS, "a probability")
    if method == "okamoto":
        return probability_plans.Okamoto(precision)
    if method == "confidence-sequence":
        return probability_plans.ProbabilitySequence(precision)
    if method != "clopper-pearson":
        return probability_plans.NormalProbability(precision, method)
    if precision.samples is not None:
        return probability_plans.FixedClopperPearson(precision, precision.samples)
    if precision.epsilon is not None and precision.relative_error is None:
        return probability_plans.StagedClopperPearson(precision, precision.epsilon)
    return probability_plans.PilotedClopperPearson(precision)


def mean_plan(method: str | None, precision: Precision, bounds: Interval) -> Plan[Moments]:
    """A new plan for one estimate of the mean of values within `bounds`, which may be infinite.

    Without a method it has a finite-sample guarantee where the bounds allow one at a reasonable
    cost, and is Student's otherwise.
    """
    bounds = check_bounds(bounds)
    if method is not None:
        _check_method(method, _MEAN_METHODS, "an expected reward")
    if bounds[0] == bounds[1]:
        return mean_plans.KnownMean(precision, bounds[0])
    bounded = span(bounds) < math.inf
    if method is None and bounded:
        return mean_plans.BernsteinOrStudent(precision, bounds)
    if method is None or method in ("student-t", "normal"):
        return mean_plans.NormalMean(precision, bounds, method or "student-t")
    if not bounded:
        raise OptionError(
            f"the {method} method needs a bounded reward, and no bound is known for this one",
            hint="use --method student-t",
        )
    if method == "okamoto":
        return mean_plans.Hoeffding(precision, bounds)
    return mean_plans.MeanSequence(precision, bounds)


def _check_method(method: str, known: tuple[str, ...], quantity: str) -> None:
    if method not in known:
        raise OptionError(
            f"the method '{method}' cannot estimate {quantity}",
            hint=f"choose one of {', '.join(known)}",
        )
