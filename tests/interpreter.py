"""A plain interpreter, the oracle for the compiler. It shares no code with the package.

An expression is a number, a truth value, a variable's name, or a tuple (operator, operands...).
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

FUNCTIONS = ("min", "max", "floor", "ceil", "round", "pow", "mod", "log")


class Fault(Exception):
    pass


def text(expr):
    if isinstance(expr, bool):
        return str(expr).lower()
    if not isinstance(expr, tuple):
        return f"({expr})" if str(expr).startswith("-") else str(expr)
    op, *args = expr[0], *map(text, expr[1:])
    if op in FUNCTIONS:
        return f"{op}({', '.join(args)})"
    if op == "?":
        return "({} ? {} : {})".format(*args)
    return f"({op}{args[0]})" if len(args) == 1 else f"({args[0]} {op} {args[1]})"


def is_real(expr):
    if not isinstance(expr, tuple):
        return isinstance(expr, float)
    if expr[0] in ("+", "-", "*", "min", "max", "pow", "?"):
        return any(map(is_real, expr[1:]))
    return expr[0] in ("/", "log")


def value(expr, state):
    if not isinstance(expr, tuple):
        return state[expr] if isinstance(expr, str) else expr
    op, *args = expr
    if op == "&":
        return value(args[0], state) and value(args[1], state)
    if op == "|":
        return value(args[0], state) or value(args[1], state)
    if op == "=>":
        return not value(args[0], state) or value(args[1], state)
    if op == "?":
        result = value(args[1] if value(args[0], state) else args[2], state)
        return float(result) if is_real(expr) else result
    values = [value(arg, state) for arg in args]
    if is_real(expr):
        with np.errstate(all="ignore"):
            return float(_on_reals(op, *map(np.float64, values)))
    result = _on_integers(op, *values)
    if not -(2**31) <= result < 2**31:
        raise Fault
    return result


def _on_reals(op, a, b=None):
    if b is None:
        return -a
    if op == "log":
        return np.log(a) / np.log(b)
    functions = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "pow": np.power}
    return (functions | {"min": np.minimum, "max": np.maximum})[op](a, b)


def _on_integers(op, a, b=None):
    if op in ("floor", "ceil", "round"):
        if not math.isfinite(a):
            raise Fault
        return math.ceil(a) if op == "ceil" else math.floor(a + 0.5 if op == "round" else a)
    if b is None:
        return (not a) if op == "!" else -a
    if (op == "mod" and b <= 0) or (op == "pow" and (b < 0 or (b > 40 and abs(a) > 1))):
        raise Fault
    if op in ("mod", "pow"):
        return a % b if op == "mod" else a**b
    return {
        "+": a + b, "-": a - b, "*": a * b, "min": min(a, b), "max": max(a, b),
        "<": a < b, "<=": a <= b, ">": a > b, ">=": a >= b, "=": a == b, "!=": a != b,
        "<=>": a == b,
    }[op]  # fmt: skip


@dataclass
class Model:
    """Module i owns the variable x<i> : [0..top]. A command is (action, guard, branches), and a
    branch is (rate, new value)."""

    discrete: bool
    top: int
    modules: list

    @property
    def names(self):
        return [f"x{index}" for index in range(len(self.modules))]

    @property
    def states(self):
        return list(itertools.product(range(self.top + 1), repeat=len(self.modules)))

    def text(self):
        lines = ["dtmc" if self.discrete else "ctmc"]
        for name, commands in zip(self.names, self.modules, strict=True):
            lines += [f"module of_{name}", f"{name} : [0..{self.top}];"]
            for action, guard, branches in commands:
                updates = " + ".join(
                    f"{text(rate)} : ({name}'={text(new)})" for rate, new in branches
                )
                lines.append(f"[{action}] {text(guard)} -> {updates};")
            lines.append("endmodule")
        return "\n".join(lines)

    def holds(self, expr, state):
        return value(expr, dict(zip(self.names, state, strict=True)))

    def rates(self, state):
        """Successor to rate, by writing out every combination of commands."""
        choices = []
        for action in sorted({command[0] for commands in self.modules for command in commands}):
            enabled = [
                [(index, c[2]) for c in commands if c[0] == action and self.holds(c[1], state)]
                for index, commands in enumerate(self.modules)
                if any(command[0] == action for command in commands)
            ]
            alone = [[each] for commands in enabled for each in commands]
            choices += itertools.product(*enabled) if action else alone
        rates = defaultdict(float)
        for choice in choices:
            for branches in itertools.product(*(branches for _, branches in choice)):
                successor = list(state)
                for (index, _), (_, new) in zip(choice, branches, strict=True):
                    successor[index] = self.holds(new, state)
                rate = math.prod(self.holds(rate, state) for rate, _ in branches)
                if rate:
                    rates[tuple(successor)] += rate
        return dict(rates)

    def transient(self, time, absorbing=lambda state: False):
        """The matrix of probabilities to be in each state at a time."""
        states = self.states
        matrix = np.zeros((len(states), len(states)))
        for row, state in enumerate(states):
            for successor, rate in ({} if absorbing(state) else self.rates(state)).items():
                matrix[row, states.index(successor)] += rate
        totals = matrix.sum(axis=1)
        if not self.discrete:
            return expm((matrix - np.diag(totals)) * time)
        step = (matrix + np.diag(totals == 0)) / np.where(totals, totals, 1)[:, None]
        return np.linalg.matrix_power(step, time)

    def until(self, hold, goal, low, high):
        """The probability of `hold U[low,high] goal` from the first state."""
        holds, reached = (np.array([self.holds(f, s) for s in self.states]) for f in (hold, goal))

        def decided(state):
            return self.holds(goal, state) or not self.holds(hold, state)

        late = self.transient(high - low, decided) @ reached
        if low == 0:
            return late[0]
        if self.discrete:
            early = np.linalg.matrix_power(holds[:, None] * self.transient(1), low)
            return (early @ late)[0]
        return (self.transient(low, lambda s: not self.holds(hold, s)) @ (holds * late))[0]
