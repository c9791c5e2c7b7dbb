"""The strategy for small models: every rate in every step, on many paths at once."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import reduce

from smc.model.expressions import TRUE, Expr, any_of, nodes, variable
from smc.model.markov import MarkovModel
from smc.model.operations import Op
from smc.simulation import race
from smc.simulation.code import Code
from smc.simulation.compiler import state_compiler
from smc.simulation.frame import Frame, Shape
from smc.simulation.jit import MachineCode, new_module
from smc.simulation.transitions import Move, Transition
from smc.simulation.vector import I32, I64, Vec


def operation_count(transitions: Sequence[Transition]) -> int:
    """Roughly the vector operations in one step."""
    moves = [move for transition in transitions for move in transition.moves]
    roots = [expr for move in moves for expr in (move.guard, move.rate, move.fault)]
    roots += [value for move in moves for _, value in move.assignments]
    return 6 * len(moves) + sum(len(node.args) for node in nodes(*roots))


class LaneDynamics:
    """Needs plain transitions. A path depends on its stream alone, not on the lane count."""

    enter: int | None = None

    def __init__(self, model: MarkovModel, transitions: Sequence[Transition], lanes: int) -> None:
        self.shape = Shape(lanes, len(model.variables))
        self.step_cost = (100 + operation_count(transitions)) * lanes // 4
        self._moves = [transition.factors[0][0] for transition in transitions]
        module = new_module()
        self._define_choose(Code(module, "choose", 2), model.discrete)
        self._define_fire(Code(module, "fire", 1))
        self._machine_code = MachineCode(module)
        self.choose = self._machine_code.address("choose")
        self.fire = self._machine_code.address("fire")

    def _define_choose(self, code: Code, discrete: bool) -> None:
        address, timed = code.args
        frame = Frame(code, address, self.shape)
        self.frame_size = frame.size
        pick = race.draw(code, frame, discrete, timed)
        value = state_compiler(code, self.shape.lanes, frame.state)

        running_sums: list[Vec] = []
        total = pick.like(0.0)
        for move in self._moves:
            rate = value(move.rate)
            weight = rate if move.guard == TRUE else value(move.guard).select(rate, 0.0)
            total = total + weight if running_sums else weight
            running_sums.append(total)

        target = pick * total
        passed = code.constant(0, I64, self.shape.lanes)
        for running_sum in running_sums[:-1]:
            passed -= (running_sum <= target).mask(I64)
        frame.event[0] = passed.to(I32)
        race.settle(frame, discrete, timed, total, value(any_of(m.fault for m in self._moves)))
        code.finish()

    def _define_fire(self, code: Code) -> None:
        frame = Frame(code, code.args[0], self.shape)
        value = state_compiler(code, self.shape.lanes, frame.state)
        event = frame.event[0]
        updated = {}
        for index, events_by_value in _writers(self._moves).items():
            new = frame.state[index]
            for expr, events in events_by_value.items():
                chosen = _is_one_of(event, events)
                step = _increment(index, expr)
                if step is None:
                    new = chosen.select(value(expr).to(I32), new)
                else:
                    new = new + (chosen.mask(I32) & step)
            updated[index] = new
        for index, new in updated.items():
            frame.state[index] = new
        code.finish()


def _writers(moves: Sequence[Move]) -> dict[int, dict[Expr, list[int]]]:
    """For each variable and new value, the events that assign it."""
    writers: dict[int, dict[Expr, list[int]]] = {}
    for event, move in enumerate(moves):
        for index, expr in move.assignments:
            writers.setdefault(index, {}).setdefault(expr, []).append(event)
    return writers


def _increment(index: int, expr: Expr) -> int | None:
    """The c of `x' = x + c`."""
    if expr.op is Op.ADD and len(expr.args) == 2 and expr.args[1].op is Op.LITERAL:
        return expr.args[1].value if expr.args[0] == variable(index, expr.type) else None
    return None


def _is_one_of(event: Vec, events: list[int]) -> Vec:
    return reduce(operator.or_, [event.equals(each) for each in events])
