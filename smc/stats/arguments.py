"""Range checks on the arguments of the statistical methods. NaN fails each of them."""

from __future__ import annotations

import math
from numbers import Integral, Real

from smc.errors import OptionError


def is_number(value: object) -> bool:
    return isinstance(value, Real)


def check_probability(name: str, value: float) -> None:
    if not (is_number(value) and 0 <= value <= 1):
        raise OptionError(f"{name} must be a number from 0 to 1, not {value!r}")


def check_level(name: str, value: float) -> None:
    if not (is_number(value) and 0 < value < 1):
        raise OptionError(f"{name} must be a number strictly between 0 and 1, not {value!r}")


def check_positive(name: str, value: float) -> None:
    if not (is_number(value) and 0 < value < math.inf):
        raise OptionError(f"{name} must be a finite number above 0, not {value!r}")


def check_count(name: str, value: object, least: int = 0) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise OptionError(f"{name} must be a whole number, at least {least}, not {value!r}")


def check_successes(samples: int, successes: int) -> None:
    check_count("samples", samples)
    check_count("successes", successes)
    if successes > samples:
        raise OptionError(f"there cannot be {successes} successes in {samples} samples")


def check_errors(alpha: float, beta: float) -> None:
    check_level("alpha", alpha)
    check_level("beta", beta)
    if alpha + beta >= 1:
        raise OptionError(f"alpha + beta must be below 1, not {alpha} + {beta}")


def check_hypotheses(p0: float, p1: float) -> None:
    check_probability("p0", p0)
    check_probability("p1", p1)
    if math.isclose(p0, p1, rel_tol=1e-12):
        raise OptionError(f"p0 and p1 must differ, but both are {p0:.12g}")
