"""Root finding that errs on a known side, and needs no scipy, which is slow to import."""

from __future__ import annotations

from collections.abc import Callable


def find_edge(inside: float, outside: float, is_outside: Callable[[float], bool]) -> float:
    """The first float outside a region, between a point in it and one beyond it.

    Neither of the two given points is evaluated.
    """
    while (middle := (inside + outside) / 2) not in (inside, outside):
        if is_outside(middle):
            outside = middle
        else:
            inside = middle
    return outside
