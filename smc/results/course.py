"""How the evidence grew along a stream of paths, for a plot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Walk:
    """The SPRT's log likelihood ratio of "above the threshold" to "below", up to its end."""

    sizes: NDArray[np.int64]
    heights: NDArray[np.float64]
    boundaries: tuple[float, float]
    verdicts: tuple[bool, bool]
    """At the lower and the upper boundary."""


@dataclass(frozen=True)
class Course:
    """After `sizes[i]` paths the mean was `means[i]`, and a method's interval `bands[name][i]`."""

    sizes: NDArray[np.int64]
    means: NDArray[np.float64]
    bands: Mapping[str, NDArray[np.float64]]
    walk: Walk | None = None
