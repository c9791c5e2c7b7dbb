"""Variables that only rise or only fall. They show closed classes in chains too big to explore."""

from __future__ import annotations

from collections.abc import Sequence

from smc.model.expressions import Expr, apply, variable
from smc.model.markov import MarkovModel
from smc.model.operations import Op
from smc.model.ranges import Ranges
from smc.statespace.graph import StateGraph


def one_way_variables(model: MarkovModel, columns: Sequence[int]) -> list[int]:
    """Bounded variables that no command lowers, or that none raises."""
    ranges = Ranges(model.variables)
    signs: dict[int, set[int]] = {i: set() for i in columns if model.variables[i].bounded}
    for command in (each for event in model.events for part in event.factors for each in part):
        for index, value in (each for branch in command.branches for each in branch.assignments):
            if index in signs and len(signs[index]) < 2:
                before = variable(index, model.variables[index].type)
                signs[index] |= _signs(before, value, ranges.given(command.guard))
    return [index for index, found in signs.items() if len(found) == 1]


def _signs(before: Expr, after: Expr, ranges: Ranges) -> set[int]:
    """The signs that `after - before` may have, apart from zero."""
    if after == before:
        return set()
    if after.op is Op.ADD and after.args[0] == before:
        low, high, _ = ranges.of(apply(Op.ADD, 0, *after.args[1:]))
    else:
        old, new = ranges.of(before), ranges.of(after)
        low, high = new.low - old.high, new.high - old.low
    return {sign for sign, possible in ((-1, low < 0), (1, high > 0)) if possible}


def resting_values(graph: StateGraph, columns: list[int]) -> set[tuple[int, ...]]:
    """The values of these variables that the graph enters, and has no way out of."""
    if not columns:
        return set()
    values = graph.states[:, columns]
    source, target = values[graph.edges["source"]], values[graph.edges["target"]]
    left = source[(source != target).any(axis=1)]
    return set(map(tuple, values[~graph.frontier].tolist())) - set(map(tuple, left.tolist()))
