"""When the central limit theorem is trusted."""

from __future__ import annotations

from smc.stats.means import normal_quantile, t_quantile

COCHRAN = 25
"""Cochran's rule: a normal interval needs more than 25·skewness² samples."""


def samples_for_skew(skewness: float, error: float) -> float:
    """The samples from which on a sequential plan trusts a two-sided normal interval.

    By the Edgeworth expansion of Student's statistic, skewness γ raises the interval's error by a
    share of about γ²z⁶/(14n). So n ≥ γ²z⁶/2 keeps that to a seventh at any level. The floor of four
    times Cochran's rule allows for samples that understate γ because they lack the far tail.
    """
    return max(4 * COCHRAN, normal_quantile(error / 2) ** 6 / 2) * skewness**2


def quantile(method: str, error: float, samples: int) -> float:
    """The two-sided critical value of "student-t" or "normal"."""
    return normal_quantile(error / 2) if method == "normal" else t_quantile(error / 2, samples)
