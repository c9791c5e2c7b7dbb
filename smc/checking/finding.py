"""What is known of one formula in one state."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from smc.model.formulas import Threshold
from smc.results.result import Guarantee, Status


@dataclass(frozen=True, kw_only=True)
class Finding:
    """The fields mean what they do in a Result. A `reason` makes it undecided."""

    method: str
    guarantee: Guarantee = "finite-sample"
    verdict: bool | None = None
    estimate: float | None = None
    interval: tuple[float, float] | None = None
    confidence: float | None = None
    promise: str = ""
    reason: str | None = None
    samples: int = 0
    steps: int = 0
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    proviso: str = ""
    """An assumption that the promise names."""
    indifferent: bool = False
    """Whether the value seems to lie within δ of the threshold."""

    @property
    def caveats(self) -> tuple[str, ...]:
        """The warnings for a formula that this is a part of, which has a promise of its own."""
        return (*self.warnings, self.proviso) if self.proviso else self.warnings

    @property
    def status(self) -> Status:
        return "undecided" if self.reason else "estimated" if self.verdict is None else "decided"

    def summary(self) -> dict[str, Any]:
        """For the details of a formula that this is a part of."""
        names = ("status", "verdict", "estimate", "interval", "confidence", "method", "samples")
        return {name: getattr(self, name) for name in (*names, "reason", "details")}

    def against(self, threshold: Threshold) -> Finding:
        """An estimate as a test: a verdict only if the threshold lies outside the interval."""
        verdict = threshold.settled_by(*self.interval) if self.interval else None
        if verdict is not None:
            return replace(self, verdict=verdict, reason=None)
        inside = f"the threshold {threshold.bound:g} lies inside the interval"
        return replace(self, reason=self.reason or f"{inside}; narrow it with --epsilon")


def combined(parts: Sequence[Finding], **fields: Any) -> Finding:
    """A finding that rests on all of `parts`, and costs what they did."""
    shared: dict[str, Any] = {
        "method": "+".join(dict.fromkeys(part.method for part in parts)) or "evaluation",
        "guarantee": weakest(part.guarantee for part in parts),
        "samples": sum(part.samples for part in parts),
        "steps": sum(part.steps for part in parts),
        "warnings": tuple(dict.fromkeys(each for part in parts for each in part.caveats)),
    }
    return Finding(**(shared | fields))


def weakest(guarantees: Iterable[Guarantee]) -> Guarantee:
    order: list[Guarantee] = ["exact", "finite-sample", "asymptotic"]
    return max(guarantees, key=order.index, default="exact")


def whatever_the_probability(threshold: Threshold | None, method: str) -> Finding | None:
    """The finding for a threshold such as `>=0`, which needs no sampling."""
    if threshold is None or (verdict := threshold.settled_by(0, 1)) is None:
        return None
    promise = "Every probability gives this verdict."
    return Finding(method=method, guarantee="exact", verdict=verdict, promise=promise)
