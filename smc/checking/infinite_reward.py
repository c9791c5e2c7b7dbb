"""What the model says about the size of a path's reward, before any sampling."""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from smc.checking.endless import EndlessPaths
from smc.model.formulas import CumulativeReward, InstantReward, PathReward, ReachReward
from smc.model.markov import MarkovModel, State
from smc.model.ranges import Range, Ranges

_SURVEYED_STATES = 100_000


class Finiteness(Enum):
    FINITE = auto()
    INFINITE = auto()
    UNKNOWN = auto()


def finiteness(quantity: PathReward, endless: EndlessPaths | None, state: State) -> Finiteness:
    """Sampling would miss a rare path with an infinite reward, so the graph is asked first."""
    if endless is None:
        return Finiteness.FINITE
    start = np.array([state], np.int32)
    if isinstance(quantity, ReachReward):
        graph, infinite, certain = endless.traps.survey(start, _SURVEYED_STATES)
    else:
        graph, earning = endless.traps.surroundings(start, _SURVEYED_STATES)
        infinite, certain = earning & (graph.closed_classes() >= 0), True
    if infinite.any():
        return Finiteness.INFINITE
    return Finiteness.FINITE if graph.complete and certain else Finiteness.UNKNOWN


def reward_bounds(quantity: PathReward, model: MarkovModel) -> tuple[float, float]:
    """Limits on the reward of any one path."""
    ranges, rewards = Ranges(model.variables), quantity.rewards
    state = ranges.of(rewards.state)
    if isinstance(quantity, InstantReward):
        return state.low, state.high
    if not isinstance(quantity, CumulativeReward) or quantity.time == math.inf:
        return 0.0, math.inf
    if quantity.time == 0:
        return 0.0, 0.0
    step = Range(0.0, 0.0)
    for _, value in rewards.transitions:
        step = step.hull(ranges.of(value))
    # A CTMC can take any number of steps.
    per_step = [end if model.discrete or end == 0 else end * math.inf for end in step[:2]]
    low, high = (quantity.time * (a + b) for a, b in zip(state[:2], per_step, strict=True))
    return low, high
