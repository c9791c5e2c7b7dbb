"""What `Model.info` returns. A field is None where a missing constant keeps it unknown."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from smc.results.info_text import info_text
from smc.results.result import strict_json

NamedState = Mapping[str, bool | int]


@dataclass(frozen=True)
class ConstantInfo:
    name: str
    type: str
    value: bool | int | float | None
    definition: str | None
    """None for a constant that the model leaves open."""


@dataclass(frozen=True)
class VariableInfo:
    name: str
    module: str | None
    """None for a global."""
    domain: str
    """As declared: `bool`, `int` or a range such as `[0..N]`."""
    range: tuple[int, int] | None
    """The values of a declared range's ends."""


@dataclass(frozen=True)
class ActionInfo:
    name: str
    """Empty for the commands without an action."""
    modules: tuple[str, ...]
    commands: int


@dataclass(frozen=True)
class ClosedClass:
    """States that all reach each other, and that no transition leaves."""

    states: int
    example: NamedState


@dataclass(frozen=True)
class Reachable:
    """Unless it is `complete`, the model has more than `states` states, and the rest describes
    only the part that was explored.
    """

    complete: bool
    states: int
    transitions: int
    """Pairs of states with a positive rate or probability between them."""
    ranges: Mapping[str, tuple[int, int]]
    """The least and greatest value of each variable."""
    labels: Mapping[str, int]
    """In how many states each label holds."""
    unused_actions: tuple[str, ...]
    deadlocks: int
    deadlock_example: NamedState | None
    closed_classes: int
    """Each deadlock is one."""
    largest_closed_classes: tuple[ClosedClass, ...]
    """Up to ten of those that are not deadlocks."""
    faulty_states: int
    fault: str | None
    """The message for a faulty state that is fewest steps from the start."""


@dataclass(frozen=True, kw_only=True)
class ModelInfo:
    type: str
    modules: tuple[str, ...]
    constants: tuple[ConstantInfo, ...]
    missing_constants: tuple[str, ...]
    variables: tuple[VariableInfo, ...]
    actions: tuple[ActionInfo, ...]
    formulas: Mapping[str, str]
    labels: Mapping[str, str]
    rewards: tuple[str | None, ...]
    """The names of the reward structures, in the order of `R{1}`, `R{2}` and so on."""
    events: int | None = None
    """The ways to take a step: one branch of a command, or of each that synchronise."""
    initial_states: int | None = None
    initial_example: NamedState | None = None
    reachable: Reachable | None = None

    def __str__(self) -> str:
        return info_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def to_dict(self) -> dict[str, Any]:
        """The description as strict JSON data."""
        return {name: strict_json(value) for name, value in asdict(self).items()}
