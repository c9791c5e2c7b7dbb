"""Long sums, conjunctions and ?: chains that arrive one term at a time.

Generators write `((a + b) + c) + ...`, or define each formula by the one before. Keeping that
nesting makes the expression too deep, and flattening it at each step takes quadratic time. So a
chain is flattened until it is wide, and then becomes one operand of the next. No rewriting here
changes a value, not even by rounding.
"""

from __future__ import annotations

from smc.model.expressions import Expr, apply
from smc.model.operations import Op

_WIDE = 128
_DEEP = 16


def chain(op: Op, operands: list[Expr]) -> Expr:
    """`apply` for AND, OR, ADD, MUL, MIN, MAX and CASE, shallow however it is parenthesised."""
    for operand in operands:
        if operand.op is op:
            return _continued(op, _turned(op, operands))
    return apply(op, *operands)


def _turned(op: Op, operands: list[Expr]) -> list[Expr]:
    """Move a nested chain to the side on which it can be continued."""
    if op is Op.CASE and len(operands) == 3:
        condition, first, second = operands
        if first.op is op and first.depth > _DEEP and first.size > second.size:
            return [~condition, second, first]
    elif op in (Op.ADD, Op.MUL) and len(operands) == 2:
        first, second = operands
        if second.op is op and second.depth > _DEEP and second.size > first.size:
            return [second, first]
    return operands


def _continued(op: Op, operands: list[Expr]) -> Expr:
    wide = any(each.op is op and len(each.args) >= _WIDE for each in operands)
    types = {each.type for each in ([*operands[1::2], operands[-1]] if op is Op.CASE else operands)}
    if wide and len(types) == 1:
        return Expr(op, types.pop(), tuple(operands))
    if op in (Op.MIN, Op.MAX) and not wide:
        operands = [part for each in operands for part in (each.args if each.op is op else (each,))]
    return apply(op, *operands)
