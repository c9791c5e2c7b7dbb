"""Guarantees in plain words, and the indifference region that they leave out."""

from __future__ import annotations

from smc.model.formulas import Operator, rewards_of
from smc.results.result import Guarantee


def interval_promise(guarantee: Guarantee, confidence: float) -> str:
    if guarantee == "exact":
        return "The value is certain."
    holds, share = "Intervals made this way hold the true value", f"{100 * confidence:.10g}%"
    if guarantee == "asymptotic":
        return f"{holds} about {share} of the time. That rests on the central limit theorem."
    return f"{holds} at least {share} of the time."


def verdict_promise(guarantee: Guarantee, alpha: float, beta: float, delta: float) -> str:
    if guarantee == "exact":
        return "The verdict is certain."
    bound = "about" if guarantee == "asymptotic" else "at most"
    proviso = f", unless the true value is within {delta:.3g} of the threshold" if delta else ""
    return (
        f'The chance of a wrong "false" is {bound} {alpha:.4g}, and of a wrong "true" '
        f"{bound} {beta:.4g}{proviso}."
    )


def indifference(operator: Operator, given: float | None) -> float:
    """δ: as given, or else small beside the threshold and, for a probability, its complement."""
    assert operator.threshold
    bound = operator.threshold.bound
    if given is not None:
        return given
    if rewards_of(operator.quantity):
        return 0.01 * (abs(bound) or 1)
    return 0.01 if bound in (0, 1) else min(0.01, bound / 10, (1 - bound) / 10)


def indifference_warning(estimate: float, delta: float) -> str:
    return (
        f"the estimate {estimate:.6g} is within δ = {delta:.3g} of the threshold, where either "
        "verdict may come out; lower --delta to tell"
    )
