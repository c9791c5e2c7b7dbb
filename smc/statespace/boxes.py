"""Boxes of states that no path leaves: a proof of unreachability that needs no exploration."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from smc.model.expressions import Expr
from smc.model.markov import Variable
from smc.model.ranges import Ranges
from smc.simulation.simulator import Simulator

Box = list[Variable]
"""The model's variables, each with a narrower range."""

# A range that still grows after this many sweeps jumps to its declared end.
_SWEEPS_BEFORE_WIDENING = 3


def closed_box(simulator: Simulator, start: Box, hold: Expr, goal: Expr) -> Box | None:
    """A box around `start` that paths cannot leave while `hold` is true, and without a `goal`."""
    declared, box = simulator.model.variables, list(start)
    sweeps, growing = 0, True
    while growing:
        ranges = Ranges(box)
        if ranges.possible(goal):
            return None
        sweeps, growing = sweeps + 1, False
        for transition in simulator.transitions:
            enabled = [
                [
                    (move, given)
                    for move in factor
                    if ranges.possible(move.guard & hold)
                    and not (given := ranges.given(move.guard & hold)).of(move.rate).within(0, 0)
                ]
                for factor in transition.factors
            ]
            for move, given in (each for factor in enabled for each in factor if all(enabled)):
                for index, value in move.assignments:
                    widen = sweeps > _SWEEPS_BEFORE_WIDENING
                    grown = _grown(box[index], *given.of(value)[:2], declared[index], widen)
                    growing |= grown != box[index]
                    box[index] = grown
    return box


def _grown(current: Variable, low: float, high: float, declared: Variable, widen: bool) -> Variable:
    if low < current.low:
        current = replace(current, low=declared.low if widen else max(declared.low, int(low)))
    if high > current.high:
        current = replace(current, high=declared.high if widen else min(declared.high, int(high)))
    return current


def trap_around(
    simulator: Simulator, state: Sequence[int], hold: Expr, goal: Expr, loosen: Iterable[int]
) -> Box | None:
    """A closed box around a state, with the `loosen` variables as free as they can be."""
    declared = simulator.model.variables
    point = [replace(v, low=value, high=value) for v, value in zip(declared, state, strict=True)]
    box = closed_box(simulator, point, hold, goal)
    if box is None:
        return None
    for index in loosen:
        for end in ({"low": declared[index].low}, {"high": declared[index].high}):
            wider = list(box)
            wider[index] = replace(box[index], **end)  # type: ignore[arg-type]
            if wider != box:
                box = closed_box(simulator, wider, hold, goal) or box
    return box
