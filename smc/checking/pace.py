"""How many paths go in each batch. That affects only speed, never a result."""

from __future__ import annotations

import math
from collections.abc import Iterator

from smc.checking.context import Context

_MAX_BATCH = 1 << 21
_MAX_BATCH_SECONDS = 2.0


class Pace:
    """The last paths of a batch leave lanes idle, which favours long batches. What is sampled
    past the end of a test is wasted, which favours short ones. So they grow with the work done.
    """

    def __init__(self, context: Context) -> None:
        self.target = math.inf
        """The number of samples that will surely be read, where that is known."""
        self._runner = context.runner
        self._smallest = 4 * context.simulator.lanes
        self._taken = 0
        self._seconds = 0.0

    def record(self, samples: int, seconds: float) -> None:
        self._taken += samples
        self._seconds += seconds

    def batches(self) -> Iterator[tuple[int, int]]:
        """The number of the first path, and the count."""
        first = 0
        while True:
            count = int(max(self._smallest, min(self._best_size(self.target - first), _MAX_BATCH)))
            yield first, count
            first += count

    def _best_size(self, left: float) -> float:
        per_second, slots = self._taken / max(self._seconds, 1e-9), self._runner.slots
        usual = per_second * self._runner.batch_seconds
        if left == math.inf:
            return min(2 * self._taken, max(usual, min(self._taken / 8 / slots, per_second)))
        # Towards the target, batches shrink so that all threads finish together.
        share = left if slots == 1 else min(left, max(left / slots / 2, usual / 4))
        return min(share, 16 * self._taken, per_second * _MAX_BATCH_SECONDS)
