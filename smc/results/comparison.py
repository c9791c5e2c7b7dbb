"""What several methods made of the same paths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any

from smc.results import comparison_text
from smc.results.display import html_table
from smc.results.result import Result, strict_json


@dataclass(frozen=True, kw_only=True)
class Repetition:
    """How one method did over many runs."""

    runs: int
    true: int
    false: int
    undecided: int
    errors: int | None
    """Wrong verdicts, or final intervals that miss the value. None if the truth is not known."""
    error_rate: float | None
    error_interval: tuple[float, float] | None
    """A 95% Clopper-Pearson interval for the error rate."""
    mean_samples: float
    mean_steps: float
    mean_seconds: float = field(compare=False)


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """`results` and `repetitions` are keyed by the method that was asked for."""

    property: str
    constants: Mapping[str, bool | int | float]
    seed: int
    results: Mapping[str, Result]
    skipped: Mapping[str, str]
    """Methods that do not fit the options or the reward, each with the reason."""
    exact: Result | None
    true_value: float | None
    agree: bool
    """Whether all have an answer, and none contradicts another or the truth."""
    notes: tuple[str, ...]
    """Why they differ, and what the repetitions count."""
    repetitions: Mapping[str, Repetition]
    interrupted: bool

    def to_dict(self) -> dict[str, Any]:
        """The comparison as strict JSON data, with one entry of `results` for each method."""
        repetitions = {name: asdict(each) for name, each in self.repetitions.items()}
        rows = [
            {"asked": name, **result.to_dict(), "repetition": repetitions.get(name)}
            for name, result in self.results.items()
        ]
        data = {name: value for name, value in vars(self).items() if name != "repetitions"}
        data |= {"results": rows, "exact": None if self.exact is None else self.exact.to_dict()}
        return dict(strict_json(data))

    def __str__(self) -> str:
        return comparison_text.text(self)

    def _repr_html_(self) -> str:
        tables = "".join(html_table(*table) for table in comparison_text.tables(self))
        remarks = html_table((), comparison_text.remarks(self))
        return f"<p><code>{escape(comparison_text.title(self))}</code></p>{tables}{remarks}"
