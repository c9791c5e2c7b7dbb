"""The strategy for large models: one path, and only the rates that an event affects.

Rates are the leaves of a binary tree of sums, so picking and updating take logarithmic time.
A sum is always recomputed from its two children: no error builds up, and the tree depends on
the state alone.
"""

from __future__ import annotations

from collections.abc import Sequence

from smc.model.markov import MarkovModel
from smc.simulation import race
from smc.simulation.code import Code
from smc.simulation.dependents import Dependents
from smc.simulation.frame import NO_EVENT, Frame, Shape
from smc.simulation.jit import MachineCode, new_module
from smc.simulation.templates import Templates
from smc.simulation.transitions import Transition
from smc.simulation.variates import Generator
from smc.simulation.vector import BOOL, F64, I32, I64, Vec


class _TreeFrame(Frame):
    def __init__(self, code: Code, shape: Shape, templates: Templates) -> None:
        super().__init__(code, code.args[0], shape)
        self.leaves = 1 << max(1, templates.transitions - 1).bit_length()
        self.ready = self.reserve(I64)
        self.sums = self.reserve(F64, 2 * self.leaves)
        self.weighed_state = self.reserve(I32, shape.variables)
        self.pending = self.reserve(I32, 2 * templates.most_assignments)


class IncrementalDynamics:
    enter: int | None

    def __init__(
        self, model: MarkovModel, transitions: Sequence[Transition], templates: Templates
    ) -> None:
        self.shape = Shape(1, len(model.variables))
        self._templates = templates
        self._dependents = Dependents(transitions, len(model.variables))
        self._factored = not all(transition.plain for transition in transitions)
        largest = max(
            (sum(m.guard.size + m.rate.size + 10 for m in each.moves) for each in transitions),
            default=0,
        )
        self.step_cost = 500 + len(model.variables) // 8 + 4 * largest * self._dependents.longest

        module = new_module()
        self._reweigh = self._define_reweigh(Code(module, "reweigh", 2))
        self._notice = self._define_notice(Code(module, "notice", 2))
        self._define_enter(Code(module, "enter", 1))
        self._define_choose(Code(module, "choose", 2), model.discrete)
        self._define_fire(Code(module, "fire", 1))
        self._machine_code = MachineCode(module)
        self.enter, self.choose, self.fire = map(
            self._machine_code.address, ("enter", "choose", "fire")
        )

    def _frame(self, code: Code) -> _TreeFrame:
        frame = _TreeFrame(code, self.shape, self._templates)
        self.frame_size = frame.size
        return frame

    def _define_reweigh(self, code: Code) -> Code:
        """`reweigh(frame, transition)` brings one leaf, and the sums above it, up to date."""
        frame, transition = self._frame(code), code.args[1]
        weight = code.local(self._templates.weigh(code, frame.state, transition))
        node = code.local(transition + frame.leaves)
        with code.when(~frame.sums[node.value].equals(weight.value)):
            frame.sums[node.value] = weight.value
            for _ in range(frame.leaves.bit_length() - 1):
                weight.value += frame.sums[node.value ^ 1]
                node.value >>= 1
                frame.sums[node.value] = weight.value
        code.finish()
        return code

    def _define_notice(self, code: Code) -> Code:
        """`notice(frame, variable)` reweighs what depends on a variable, if it has changed."""
        frame, index = self._frame(code), code.args[1]
        old, new = frame.weighed_state[index], frame.state[index]

        def reweigh(transition: Vec) -> None:
            code.call(self._reweigh, [code.args[0], transition])

        with code.when(old.differs(new)):
            frame.weighed_state[index] = new
            self._dependents.visit(code, index, old, new, reweigh)
        code.finish()
        return code

    def _define_enter(self, code: Code) -> None:
        frame = self._frame(code)
        with code.when(frame.ready[0].equals(0)):
            frame.ready[0] = 1
            with code.count(0, self.shape.variables) as index:
                frame.weighed_state[index] = frame.state[index]
            with code.count(0, self._templates.transitions) as transition:
                code.call(self._reweigh, [code.args[0], transition])
        with (
            code.count(0, self.shape.variables) as index,
            code.when(frame.weighed_state[index].differs(frame.state[index])),
        ):
            code.call(self._notice, [code.args[0], index])
        code.finish()

    def _define_choose(self, code: Code, discrete: bool) -> None:
        frame, timed = self._frame(code), code.args[1]
        pick = race.draw(code, frame, discrete, timed)
        total = frame.sums[1]
        target, node = pick * total, code.constant(1)
        for _ in range(frame.leaves.bit_length() - 1):
            left, right = frame.sums[node * 2], frame.sums[node * 2 + 1]
            # Rounding in the subtraction must not lead to a leaf with no rate.
            go_right = (target >= left) & (right > 0)
            target -= (left.reinterpret(I64) & go_right.mask(I64)).reinterpret(F64)
            node = node * 2 + go_right.to(I64)
        frame.event[0] = (node - frame.leaves).to(I32)
        race.settle(frame, discrete, timed, total, code.constant(0, BOOL))
        code.finish()

    def _define_fire(self, code: Code) -> None:
        frame, templates = self._frame(code), self._templates
        transition = frame.event[0].to(I64)
        with code.when(transition.equals(NO_EVENT)):
            code.finish()
        count = code.local(0)
        with code.count(*templates.factors_of(code, transition)) as factor:
            move = self._pick_move(code, frame, factor) if self._factored else factor
            count.value += templates.assign(
                code, frame.state, move, frame.pending.at(count.value * 2)
            )
        with code.count(0, count.value) as entry:
            frame.state[frame.pending[entry * 2]] = frame.pending[entry * 2 + 1]
        with code.count(0, count.value) as entry:
            code.call(self._notice, [code.args[0], frame.pending[entry * 2]])
        code.finish()

    def _pick_move(self, code: Code, frame: _TreeFrame, factor: Vec) -> Vec:
        """Factors are independent given the transition, so each picks its move on its own."""
        templates = self._templates
        first, end = templates.moves_of(code, factor)
        picked = code.local(first)
        with code.when(end - first > 1):
            generator = Generator(frame.generator)
            target = generator.uniform() * templates.weigh_factor(code, frame.state, factor)
            generator.save()
            running_sum = code.local(code.constant(0, F64))
            with code.count(first, end) as move:
                weight = templates.weigh_move(code, frame.state, move)
                reached = (running_sum.value <= target) & (weight > 0)
                picked.value = reached.select(move, picked.value)
                running_sum.value += weight
        return picked.value
