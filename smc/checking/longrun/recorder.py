"""The monitor of a long run, and the copies of its records that mark the ends of batches."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from smc.checking.longrun.measure import Measure
from smc.errors import Span
from smc.execution.runner import Poll
from smc.model.expressions import FALSE, Expr, case, literal
from smc.simulation.monitor import (
    DWELL,
    EVENT,
    RUNNING,
    TIME,
    Monitor,
    bad_reward,
    earned,
    register,
    taken,
)
from smc.simulation.paths import Paths, take
from smc.simulation.simulator import Simulator

PAUSED = 1
UNWATCHED = Monitor(case(math.inf <= TIME, PAUSED, 0))
"""Stops only at the step limit, or in a deadlock."""

Updates = dict[str, Expr]


@dataclass(frozen=True)
class Regeneration:
    """A condition that one state satisfies, and a rate near the average to measure from."""

    at: Expr
    shift: float
    named: dict[str, bool | int]


def recorder(measure: Measure, regeneration: Regeneration | None, span: Span) -> Monitor:
    """Every register is cumulative, so any stretch of a run is the difference of two records.

    `total` is the integral of the measure, and `cycles` counts its rises.
    """
    question, fault = literal(0), FALSE
    if measure.rewards:
        gain, fault = earned(measure.rewards), bad_reward(measure.rewards)
        updates = _rises(measure)
    else:
        assert measure.condition is not None
        question = measure.conditions.question(measure.condition)
        inside = measure.conditions.value(measure.condition)
        gain, updates = case(inside, DWELL, 0.0), _sojourns(inside)
    updates["total"] = register("total") + gain
    if regeneration:
        updates |= _returns(regeneration, gain)
    until = register("until")
    stop = case(until <= TIME, PAUSED, question)
    every = (*updates.items(), *measure.conditions.updates)
    return Monitor(stop, until, every, fault=fault, span=span)


def _adding(ends: Expr, **terms: Expr | float) -> Updates:
    return {name: register(name) + case(ends, term, 0.0) for name, term in terms.items()}


def _sojourns(inside: Expr) -> Updates:
    """A cycle is a stay in A and one outside it; the next entry into A ends it."""
    stay_in, stay_out = register("stay_in"), register("stay_out")
    ends = inside & (stay_out > 0.0)
    return {
        "stay_in": case(ends, 0.0, stay_in) + case(inside, DWELL, 0.0),
        "stay_out": case(inside, 0.0, stay_out + DWELL),
        **_adding(ends, cycles=1.0, sum_out=stay_out),
        **_adding(ends, squares_in=stay_in * stay_in, squares_out=stay_out * stay_out),
    }


def _rises(measure: Measure) -> Updates:
    """For a reward, a cycle ends when its rate rises or a step earns something."""
    assert measure.rewards
    ends, updates = FALSE, {}
    if measure.rate.args:
        ends, updates = measure.rate > register("last_rate"), {"last_rate": measure.rate}
    for action, value in measure.rewards.transitions:
        ends |= taken(action) & ~value.equals(0.0)
    return updates | _adding(ends, cycles=1.0)


def _returns(regeneration: Regeneration, gain: Expr) -> Updates:
    """Each step into the regeneration state ends a cycle, with the gain y and the length t."""
    y, t = register("open_y"), register("open_t")
    ends = regeneration.at & (register("last_event") > 0.0)
    return {
        "last_event": case(EVENT >= 0, 1.0, 0.0),
        "open_y": case(ends, 0.0, y) + (gain - DWELL * regeneration.shift),
        "open_t": case(ends, 0.0, t) + DWELL,
        **_adding(ends, returns=1.0, sum_y=y, sum_t=t, sum_yy=y * y, sum_tt=t * t, sum_yt=y * t),
    }


def record(advance: Callable[[Paths], object], start: Paths, ends: Sequence[float]) -> Paths:
    """A row of records for each time in `ends`. It is cut short at a row where a path failed."""
    paths = take(start, np.arange(len(start)))
    marks = np.empty((len(ends), len(paths)), paths.dtype)
    raw = np.dtype((np.void, paths.itemsize))
    for row, end in enumerate(ends):
        paths["until"], paths["status"] = end, RUNNING
        advance(paths)
        marks.view(raw)[row] = paths.view(raw)
        if (paths["status"] != PAUSED).any():
            return marks[: row + 1]
    return marks


def record_batch(
    monitor: Monitor, start: Paths, ends: Sequence[float], simulator: Simulator, poll: Poll
) -> Paths:
    """`record`, as a task."""
    return record(partial(simulator.advance, monitor, poll=poll), start, ends)
