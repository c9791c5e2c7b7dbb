"""A result as one flat row, for a CSV file or a DataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from smc.results.result import Result

_LEADING = ("property", "name")
_TRAILING = (
    *("status", "verdict", "estimate", "low", "high", "confidence", "method", "guarantee"),
    *("samples", "steps", "seconds", "seed", "interrupted", "reason", "warnings", "model_hash"),
)


def columns(constants: Sequence[str]) -> list[str]:
    """A constant that is named like another column gets "const." before its name."""
    taken = (*_LEADING, *_TRAILING)
    own = [f"const.{name}" if name in taken else name for name in constants]
    return [*_LEADING, *own, *_TRAILING]


def row(result: Result, constants: Sequence[str]) -> list[Any]:
    low, high = result.interval or (None, None)
    derived = {"low": low, "high": high, "warnings": " | ".join(result.warnings) or None}
    return [
        *(getattr(result, name) for name in _LEADING),
        *(result.constants.get(name) for name in constants),
        *(derived[name] if name in derived else getattr(result, name) for name in _TRAILING),
    ]
