"""What a check needs from whatever runs its batches."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable
from typing import Protocol, TypeVar

from smc.simulation.simulator import Simulator

T = TypeVar("T")

Poll = Callable[[], None]
"""Called often during long work; raises to end it."""
Task = Callable[[Simulator, Poll], T]
"""One batch: picklable, without side effects, and with the same result wherever it runs."""


class Runner(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks run at once."""

    @property
    def batch_seconds(self) -> float:
        """How long a task should take for the cost of handing it out not to matter."""

    def ordered(
        self, simulator: Simulator, tasks: Iterable[Task[T]], poll: Poll
    ) -> Generator[T, None, None]:
        """Results in the order of `tasks`, which is read a little ahead and may be endless.

        Closing the generator cancels the work that is still outstanding.
        """

    def close(self) -> None: ...
