"""Which transitions must be weighed again when a variable changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from smc.model.expressions import FALSE, variables_in
from smc.model.operations import Op, Type
from smc.simulation.code import Code
from smc.simulation.transitions import Transition
from smc.simulation.vector import I32, I64, Vec

# Lists by value pay only for a variable with many readers, and need a dense range of values.
_MIN_READERS = 8
_MAX_LISTS_PER_READER = 16


class Dependents:
    """Lists of transitions by the variable they read.

    A transition guarded by `x = c` is listed under that value, and is left alone unless x
    becomes or stops being c. A server that polls a thousand stations then costs no more per
    step than one that polls ten.
    """

    def __init__(self, transitions: Sequence[Transition], variables: int) -> None:
        readers: list[dict[int, int | None]] = [{} for _ in range(variables)]
        for number, transition in enumerate(transitions):
            read = [
                expr for move in transition.moves for expr in (move.guard, move.rate, move.fault)
            ]
            required = _required_values(transition)
            for index in variables_in(*read):
                readers[index][number] = required.get(index)

        lists: list[list[int]] = []
        directory = []
        for by_transition in readers:
            values = _listed_values(by_transition)
            first = len(lists)
            directory.append((first, values.start, len(values)))
            lists += [[] for _ in range(1 + len(values))]
            for number, value in by_transition.items():
                place = value - values.start + 1 if values and value is not None else 0
                lists[first + place].append(number)
        self._by_value = len(lists) > variables
        self._directory = np.array(directory, np.int32)
        self._starts = np.array([0, *accumulate(map(len, lists))], np.int32)
        self._members = np.array([number for each in lists for number in each], np.int32)
        self.longest = max(map(len, lists), default=0)

    def visit(
        self, code: Code, index: Vec, old: Vec, new: Vec, action: Callable[[Vec], None]
    ) -> None:
        """Emit `action` for each transition that a change of a variable may affect."""
        starts = code.array(self._starts.ctypes.data, I32)
        members = code.array(self._members.ctypes.data, I32)

        def visit_list(number: Vec) -> None:
            with code.count(starts[number], starts[number + 1]) as position:
                action(members[position].to(I64))

        if not self._by_value:
            visit_list(index)
            return
        entry = code.array(self._directory.ctypes.data, I32).at(index * 3)
        first, lowest, values = (entry[word].to(I64) for word in range(3))
        visit_list(first)
        for value in (old, new):
            place = value.to(I64) - lowest
            with code.when((place >= 0) & (place < values)):
                visit_list(first + place + 1)


def _required_values(transition: Transition) -> dict[int, int]:
    """The conjuncts `x = c` without which the transition has no rate and no fault."""
    move = transition.factors[0][0]
    if not transition.plain:
        return {}
    conjuncts = move.guard.args if move.guard.op is Op.AND else (move.guard,)
    fault_conjuncts = move.fault.args if move.fault.op is Op.AND else (move.fault,)
    return {
        each.args[0].value: each.args[1].value
        for each in conjuncts
        if each.op is Op.EQ
        and (each.args[0].op, each.args[1].op) == (Op.VARIABLE, Op.LITERAL)
        and each.args[0].type is Type.INT
        and (move.fault == FALSE or each in fault_conjuncts)
    }


def _listed_values(by_transition: dict[int, int | None]) -> range:
    values = [value for value in by_transition.values() if value is not None]
    if len(values) < _MIN_READERS or max(values) - min(values) > _MAX_LISTS_PER_READER * len(
        values
    ):
        return range(0)
    return range(min(values), max(values) + 1)
