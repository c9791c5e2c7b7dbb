"""The pilot run: it tries importance functions, and keeps the one that does best.

Nothing that it samples goes into the estimate.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smc.checking.context import Context
from smc.checking.rare.levels import Ladder, Stuck, climb, place_levels
from smc.checking.rare.trials import Bench, Hopeless, Numbers, Scheme
from smc.execution.runner import Poll
from smc.simulation.simulator import Simulator
from smc.simulation.streams import Stream
from smc.stats.replications import Replications

SMALLEST = 1e-280
"""Weights below this are near the end of what a double can hold."""
TASK_STEPS = 500_000_000
_REPLICATIONS = 16
_PASSES_PER_LEVEL = 4
# Work after which the pilot makes do with what it has, and after which it gives up.
_AMPLE_WORK, _MAX_WORK = 400_000_000, 1_500_000_000
# Auditions are noisy, so a later candidate has to be this much cheaper to win.
_CLEARLY = 1.5
_FAR_OFF = 4.0


@dataclass(frozen=True)
class Design:
    """A scheme with its levels, and the estimates and work of a few replications."""

    scheme: Scheme
    ladder: Ladder
    values: Numbers
    work: float
    """Of one replication."""

    @property
    def typical(self) -> float:
        """The mean without the largest value."""
        return float(np.sort(self.values)[:-1].mean())

    def relative_variance(self, truth: float) -> float:
        """As for a log-normal distribution: values far too low show that large ones are missing."""
        errors = np.log(np.maximum(self.values / truth, math.exp(-_FAR_OFF)))
        return math.expm1(float(np.mean(np.minimum(errors, _FAR_OFF) ** 2)))


@dataclass(frozen=True)
class _Audition:
    steps: int
    work: int
    ladder: Ladder | None = None
    values: Numbers | None = None
    work_each: float = 0.0
    span: float = 0.0
    failure: str = ""


class Pilot:
    """Chooses among the schemes for one quantity."""

    def __init__(self, context: Context, stream: Stream, negligible: float = SMALLEST) -> None:
        self._context, self._stream, self._negligible = context, stream, negligible
        self._designs: list[Design] = []
        self._failure = ""
        self._tried = self._work = 0
        self.steps = 0
        self.span = 0.0
        """The furthest that the importance rose in any audition."""

    def audition(self, schemes: Iterable[Scheme], patience: float = math.inf) -> None:
        """Try schemes in turn, until `patience` of them in a row have not been the best."""
        if self._finished():
            return
        listed, first, misses = list(schemes), self._tried, 0
        tasks = (
            partial(_audition, scheme, self._negligible, self._stream.child(first + number))
            for number, scheme in enumerate(listed)
        )
        with closing(self._context.run(tasks)) as auditions:
            for scheme, found in zip(listed, auditions, strict=True):
                self._record(scheme, found)
                misses = misses + 1 if self._designs and not self._promising(scheme) else 0
                if misses >= patience or self._finished():
                    return

    def _record(self, scheme: Scheme, found: _Audition) -> None:
        self._tried += 1
        self._work += found.work
        self.steps += found.steps
        self.span = max(self.span, found.span)
        self._context.control.count(steps=found.steps)
        self._failure = self._failure or found.failure
        if found.ladder and found.values is not None:
            self._designs.append(Design(scheme, found.ladder, found.values, found.work_each))

    def _promising(self, scheme: Scheme) -> bool:
        """Whether the scheme is about the best, or no scheme has done well yet."""
        if not self.estimate or self.best.relative_variance(self.estimate) > 2:
            return True
        last = self._designs[-1]
        return last.scheme is scheme and self._cost(last) <= _CLEARLY * self._cost(self.best)

    def _finished(self) -> bool:
        if not self.estimate:
            return self._work > _MAX_WORK
        common = len(self.best.ladder.ceilings) == 1 and self.estimate > 0.1
        return common or self._work > _AMPLE_WORK

    @property
    def estimate(self) -> float:
        """All schemes are unbiased, and a poor one is usually too low. So take the highest."""
        return max((design.typical for design in self._designs), default=0.0)

    @property
    def least(self) -> float:
        """A value that the quantity is all but sure to exceed."""
        return max((Replications(each.values).lower(1e-7) for each in self._designs), default=0.0)

    def _cost(self, design: Design) -> float:
        return design.work * design.relative_variance(self.estimate) if self.estimate else 0.0

    @property
    def leader(self) -> Scheme | None:
        return self.best.scheme if self._designs else None

    @property
    def best(self) -> Design:
        """Raises Hopeless if no scheme got anywhere."""
        if not self._designs:
            raise Hopeless(self._failure)
        best = self._designs[0]
        for design in self._designs[1:]:
            if _CLEARLY * self._cost(design) < self._cost(best):
                best = design
        return best


def _audition(
    scheme: Scheme, negligible: float, stream: Stream, simulator: Simulator, poll: Poll
) -> _Audition:
    bench = Bench(simulator, poll, stream, TASK_STEPS)
    try:
        ladder = place_levels(scheme, negligible, bench)
        ladder = replace(ladder, passes=max(ladder.passes, _PASSES_PER_LEVEL * len(ladder.passing)))
        before, values = bench.work, np.zeros(0)
        while len(values) < 4 or (len(values) < _REPLICATIONS and bench.work < TASK_STEPS / 8):
            group = range(min(ladder.group, 4) if before > TASK_STEPS / 100 else ladder.group)
            values = np.append(values, climb(scheme, ladder, group, bench).values)
            bench.allowance = bench.steps + TASK_STEPS
    except Stuck as stuck:
        levels, span = stuck.args
        failure = (
            f"no path of the pilot run got there: it was stuck after {levels} levels. That may be "
            "impossible; if it is not, give a function that rises on the way with --importance"
        )
        return _Audition(bench.steps, bench.work, span=span, failure=failure)
    except Hopeless as hopeless:
        return _Audition(bench.steps, bench.work, failure=str(hopeless))
    each = (bench.work - before) / len(values)
    return _Audition(bench.steps, bench.work, ladder, values, each, ladder.span)
