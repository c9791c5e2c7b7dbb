"""The answer to one property."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

Status = Literal["decided", "estimated", "undecided"]
Guarantee = Literal["finite-sample", "asymptotic", "exact"]


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a check found, and what it promises."""

    property: str
    name: str | None = None
    constants: Mapping[str, bool | int | float] = field(default_factory=dict)
    status: Status
    verdict: bool | None = None
    estimate: float | None = None
    interval: tuple[float, float] | None = None
    confidence: float | None = None
    method: str
    guarantee: Guarantee
    promise: str = ""
    """The guarantee in plain words."""
    reason: str | None = None
    """Why the result is undecided, and the option that would help."""
    interrupted: bool = False
    """Whether Ctrl-C or a cancellation cut the check short."""
    samples: int = 0
    steps: int = 0
    seconds: float = 0.0
    seed: int
    model_hash: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Keyword arguments of `Model.check` that repeat this result."""
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data."""
        return {each.name: strict_json(getattr(self, each.name)) for each in fields(self)}


def strict_json(value: Any) -> Any:
    """Plain lists and dicts, with infinities as strings and NaN as None."""
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return strict_json(value.tolist()) if hasattr(value, "tolist") else value
