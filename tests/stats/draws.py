"""Distributions with known means, and the loop that feeds them to a plan."""

import math

import numpy as np
from scipy.stats import binom

from smc.stats import Moments

POSITIVE = (0, math.inf)

# name: (draw, mean, bounds)
SKEWED = {
    "exponential": (lambda rng, n: rng.exponential(size=n), 1, POSITIVE),
    "negative": (lambda rng, n: -rng.gamma(0.2, size=n), -0.2, (-math.inf, 0)),
    "lognormal": (lambda rng, n: rng.lognormal(size=n), math.exp(0.5), POSITIVE),
    "penalty": (lambda rng, n: rng.random(n) + 50 * (rng.random(n) < 0.01), 1, POSITIVE),
    "bounded": (lambda rng, n: rng.random(n) ** 9, 0.1, (0, 1)),
}


def uniform(rng, size):
    return rng.uniform(2, 4, size)


def rare(rng, size):
    return 10_000.0 * (rng.random(size) < 1e-4)


def constant(value):
    return lambda rng, size: np.full(size, value)


def run(plan, draw, seed=0, limit=10**6):
    rng, moments = np.random.default_rng(seed), Moments()
    while moments.samples < (size := plan.next_size(moments)) <= limit:
        moments.update(draw(rng, size - moments.samples))
    return moments


def plausible(errors, runs, rate):
    return errors <= binom.isf(0.001, runs, rate)
