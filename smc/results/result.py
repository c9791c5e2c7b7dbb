"""The answer to one property."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from smc.results import wording
from smc.results.display import html_table
from smc.results.result_text import result_lines

Status = Literal["decided", "estimated", "undecided"]
Guarantee = Literal["finite-sample", "asymptotic", "exact"]


class RequirementError(AssertionError):
    """Raised by `require()` for a property that was not shown to hold."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What a check found, and what it promises.

    It is truthy only if its verdict is true. Results that differ only in `seconds` are equal.
    """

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

    def require(self) -> Result:
        """Return this result if its verdict is true, and else raise RequirementError."""
        __tracebackhide__ = True  # pytest then shows the caller's line.
        if self.verdict is True:
            return self
        if self.verdict is False:
            problem = "the property is false"
        elif self.status == "undecided":
            problem = "the property is undecided"
        else:
            problem = "an estimate is neither true nor false; give a threshold, as in P>=0.9 [...]"
        raise RequirementError(f"{problem}\n{self}")

    def __bool__(self) -> bool:
        return self.verdict is True

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result):
            return NotImplemented
        return self.to_dict() | {"seconds": 0} == other.to_dict() | {"seconds": 0}

    def __hash__(self) -> int:
        return hash((self.property, self.seed, frozenset(self.constants.items())))

    def __str__(self) -> str:
        return "\n".join(result_lines(self))

    def _repr_html_(self) -> str:
        return html_table((), [("property", wording.title(self)), *wording.facts(self)])


def strict_json(value: Any) -> Any:
    """Plain lists and dicts, with infinities as strings and NaN as None."""
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return strict_json(value.tolist()) if hasattr(value, "tolist") else value
